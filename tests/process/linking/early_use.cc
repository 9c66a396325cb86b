// Makes a module use its copy of parklot before that copy's constructor has run. It leaves a read
// held and a thread parked, for another copy to find later.
//
// Any operation may be the first to need the table, so FIRST_USE in the environment chooses one:
// `unlock`, `read` or `wait`.
#include <cstdlib>
#include <optional>
#include <string_view>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/sharing.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

constinit std::optional<SlotRead> second_read;
constinit std::optional<ParkedWaiter> waiter;

void finish(const Copy& other) {
  const bool kept_out = second_read->keeps_out(other);
  const bool woken = waiter->is_woken_by(other);
  require(kept_out && woken, "a use before parklot's constructor to find the one table");
}

void begin() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment.
  const char* setting = std::getenv("FIRST_USE");
  require(setting != nullptr, "FIRST_USE to be set");
  const std::string_view first_use = setting;
  if (first_use == "unlock") {
    Lock mutex;
    own_copy.lock(mutex);
    own_copy.unlock(mutex);
  }
  if (first_use == "wait") waiter.emplace(own_copy, own_copy);
  second_read.emplace(own_copy);
  if (!waiter) waiter.emplace(own_copy, own_copy);
  own_copy.finish_early_use = finish;
}

// A constructor of priority 100. The attribute allows nothing before 101, which would tie with
// parklot's own and leave the order to the linker.
[[gnu::used, gnu::section(".init_array.00100")]] void (*run_begin)() = begin;

}  // namespace
}  // namespace parklot::test
