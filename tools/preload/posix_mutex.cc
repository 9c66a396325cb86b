#include "parklot/tools/preload/posix_mutex.h"

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/rousing.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tools/preload/slow_path.h"

namespace parklot::internal::preload {
namespace {

bool poll_for(Mutex& mutex, const Deadline& deadline, Waiter* interrupted) {
  while (!MutexAccess::acquire_in_handler(mutex, interrupted)) {
    if (deadline.expired()) return false;
    pause_briefly();
  }
  return true;
}

bool wait_for(Mutex& mutex, const Deadline& deadline) {
  const SlowPath path;
  if (!path.may_park()) return poll_for(mutex, deadline, path.interrupted_waiter());
  bool is_locked = false;
  path.block(
      [&](Sleeper& sleeper) { is_locked = MutexAccess::lock_slow(mutex, deadline, &sleeper); },
      [&](Sleeper& sleeper) { MutexAccess::abandon(mutex, sleeper); }, [] { return false; });
  // A cancellation that came while the thread was spinning must not leave the lock held.
  if (is_locked) path.cancel_if_asynchronous([&] { MutexAccess::unlock(mutex); });
  return is_locked;
}

PARKLOT_INTERNAL_AT_LOAD(forget_id_at_forks) {
  on_fork(nullptr, nullptr, [] { known_thread_id = 0; });
}

}  // namespace

int PosixMutex::learn_thread_id() {
  known_thread_id = static_cast<int>(system_thread_id(this_thread_id()));
  return known_thread_id;
}

int PosixMutex::lock_slow(PosixMutex self) {
  wait_for(self.mutex(), Deadline::never());
  return self.keep() ? 0 : lock_in_glibc(self);
}

int PosixMutex::lock_in_glibc(PosixMutex self) {
  self.step_aside();
  return glibc.mutex_lock(self.raw_);
}

int PosixMutex::trylock_in_glibc(PosixMutex self) {
  self.step_aside();
  return glibc.mutex_trylock(self.raw_);
}

int PosixMutex::acquire_until(clockid_t clock, const timespec* time) const {
  if (MutexAccess::acquire(mutex())) return 0;
  // glibc looks at the time only if it has to wait, and at the seconds first.
  if (time != nullptr && time->tv_sec >= 0 && !has_valid_nanoseconds(*time)) return EINVAL;
  return wait_for(mutex(), deadline_of(clock_of(clock), time)) ? 0 : ETIMEDOUT;
}

int PosixMutex::timedlock(const timespec* time) const {
  return is_ours() ? clocklock(CLOCK_REALTIME, time) : glibc.mutex_timedlock(raw_, time);
}

int PosixMutex::clocklock(clockid_t clock, const timespec* time) const {
  if (is_ours() && clock_of(clock) != Alarm::kNone) {
    const int error = acquire_until(clock, time);
    if (error != 0 || keep()) return error;
    step_aside();
  }
  return glibc.mutex_clocklock(raw_, clock, time);
}

int PosixMutex::destroy() const {
  return is_ours() && mutex().is_locked() ? EBUSY : glibc.mutex_destroy(raw_);
}

// After kWake the mutex may have been freed, so it is only a key.
void PosixMutex::finish_unlock(Mutex* mutex, MutexAccess::Rest rest) {
  if (rest == MutexAccess::Rest::kUnlock && MutexAccess::unlock_if_unawaited(*mutex)) return;
  const SlowPath path;
  if (rest == MutexAccess::Rest::kWake) {
    path.is_nested() ? lot::rouse_locks(mutex) : MutexAccess::wake_next(mutex);
  } else {
    path.is_nested() ? MutexAccess::unlock_and_rouse(*mutex) : MutexAccess::unlock(*mutex);
  }
}

void PosixMutex::step_aside() const {
  // Release: whoever reads this store, and not that of give_away(), needs the same.
  is_given_away().store(1, kRelease);
  release();
}

void PosixMutex::give_away() const {
  field(raw_->__data.__owner).store(0, kRelaxed);
  glibc.mtx_lock(raw_);
  // Release: a thread that sees the byte, and goes to glibc, must find glibc's lock taken.
  is_given_away().store(1, kRelease);
  release();
}

}  // namespace parklot::internal::preload
