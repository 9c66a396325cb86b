// The locks, while a thread sets their known bit at any moment, as a checked library may.
#include <mutex>
#include <type_traits>

#include "parklot/parking/internal/diagnostics/hooks/known_bit.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

using internal::KeyKind;

template <typename Lock>
void mark(Lock& lock) {
  // Only the size of the state depends on the kind.
  internal::set_known(
      {&lock, std::is_same_v<Lock, RwLock> ? KeyKind::kRwLockGate : KeyKind::kMutex});
}

// Every thread sets the bit before its own part.
template <typename Base>
struct Marked : Base {
  void run(int thread) {
    mark(this->lock);
    Base::run(thread);
  }
};

template <typename Lock>
struct TriesAFreeLock : Locked<Lock> {
  void run(int thread) {
    if (thread == 0) return mark(this->lock);
    check(this->lock.try_lock(), "a try failed on a free lock");
    this->lock.unlock();
  }
};

struct Notified : Locked<Mutex> {
  Condvar condvar;
  Plain<bool> is_ready{false};
  void run(int thread) {
    std::unique_lock guard(lock);
    if (thread != 0) return condvar.wait(guard, [this] { return bool{is_ready}; });
    is_ready = true;
    guard.unlock();
    mark(lock);
    condvar.notify_all();
  }
};

struct Watched : Locked<Mutex> {
  Plain<bool> is_ready{false};
  void run(int thread) {
    lock.lock_when([&] { return thread == 0 || is_ready; });
    is_ready = true;
    lock.unlock();
  }
};

const Case<Marked<Contends<Mutex>>> mutex("mutex", {.threads = 3, .preemptions = 1});
const Case<Marked<TimesOut<Mutex>>> mutex_timeout("mutex_timeout", {.clock = Clock::kJumps});
const Case<TriesAFreeLock<Mutex>> mutex_try("mutex_try", {});
const Case<Marked<Notified>> condvar("condvar", {});
const Case<Marked<Watched>> watch("watch", {});
const Case<Marked<Contends<FairMutex>>> fair("fair", {.threads = 3, .preemptions = 1});
const Case<Marked<TimesOut<FairMutex>>> fair_timeout("fair_timeout", {.clock = Clock::kJumps});
const Case<TriesAFreeLock<FairMutex>> fair_try("fair_try", {});
const Case<Marked<Contends<RwLock>>> rw_lock("rw_lock", {.threads = 3, .preemptions = 1});
const Case<TriesAFreeLock<RwLock>> rw_lock_try("rw_lock_try", {});

}  // namespace
}  // namespace parklot::model
