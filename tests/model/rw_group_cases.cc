// RwLock with several sets of rows behind one group bit, as on a 32-bit target. In
// rw_lock_cases.cc each of the model's two sets has a bit to itself.

// This changes the layout of the lock's word, so the program compiles its own copy of the sources.
#define PARKLOT_INTERNAL_GROUP_BITS 1

#include <mutex>
#include <shared_mutex>

#include "parklot/primitives/internal/rw/draining.cc"  // NOLINT(bugprone-suspicious-include)
#include "parklot/primitives/internal/rw/gate.cc"      // NOLINT(bugprone-suspicious-include)
#include "parklot/primitives/internal/rw/reading.cc"   // NOLINT(bugprone-suspicious-include)
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

using internal::RwWord;

// Thread 0 writes. The others read, and only their slots show it.
template <bool kTries>
struct WritesAmongSlots {
  RwLock& lock = make_in_bucket<RwLock>(0);
  Plain<int> value{0};

  // One overlap sets the group's bit, which lets every row use its slot.
  WritesAmongSlots() {
    {
      const std::shared_lock first(lock);
      const std::shared_lock second(lock);
    }
    const std::shared_lock by_slot(lock);
    check((reinterpret_cast<RwWord&>(lock).peek() & RwWord::kCount) == 0, "the read was counted");
  }

  void run(int thread) {
    if (thread != 0) {
      const std::shared_lock guard(lock);
      const int seen = value;
      step();
      check(value == seen, "a writer beside a reader");
      return;
    }
    if (!kTries) {
      lock.lock();
    } else if (!lock.try_lock()) {
      return;
    }
    value = 1;
    lock.unlock();
  }

  ~WritesAmongSlots() { check(lock.try_lock(), "the lock did not end free"); }
};

// Thread 1 is in the group's first set, and thread 2 in its second.
constexpr Plan kBothSets = {.threads = 3, .random = 3'000, .has_timers = false, .sets = 0b100};
const Case<WritesAmongSlots<false>> writes("write", kBothSets);
const Case<WritesAmongSlots<true>> tries("try_write", kBothSets);

}  // namespace
}  // namespace parklot::model
