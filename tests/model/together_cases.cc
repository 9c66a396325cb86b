// lock_together.
#include <array>

#include "parklot/primitives/guarded.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Threads 0 and 2 take both at once, in opposite orders. Thread 1 takes them one by one. No timer
// may be needed to avoid a deadlock.
template <int kFirst>
struct Transfers {
  std::array<Guarded<Section>, 2> accounts;
  void run(int thread) {
    if (thread == 1) {
      const auto first = accounts[kFirst].lock();
      first->pass();
      return accounts[1 - kFirst].lock()->pass();
    }
    const auto [one, other] = lock_together(accounts[thread / 2], accounts[1 - thread / 2]);
    one->pass();
    other->pass();
  }
  ~Transfers() {
    for (auto& account : accounts) check(!!account.try_lock(), "a lock did not end free");
  }
};
const Case<Transfers<0>> along("one_by_one_in_order",
                               {.preemptions = 3, .random = 2'000, .has_timers = false});
const Case<Transfers<1>> against("one_by_one_against_it",
                                 {.preemptions = 3, .random = 2'000, .has_timers = false});
const Case<Transfers<1>> three("three_threads", {.threads = 3, .oddities = 0, .random = 5'000});

}  // namespace
}  // namespace parklot::model
