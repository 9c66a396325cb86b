// Guards that Clang's -Wthread-safety understands, which libstdc++'s are not.
#ifndef PARKLOT_PRIMITIVES_SCOPED_LOCK_H_
#define PARKLOT_PRIMITIVES_SCOPED_LOCK_H_

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/thread_annotations.h"

namespace parklot {

// Holds a lock exclusively until the end of the scope. A Condvar or a CondvarAny can wait on it.
//
//   parklot::ScopedLock lock(mutex);
//   while (queue.empty()) not_empty.wait(lock);
template <typename Lock>
class PARKLOT_SCOPED_CAPABILITY ScopedLock {
 public:
  [[nodiscard]] explicit ScopedLock(Lock& lock) PARKLOT_ACQUIRE(lock) : lock_(&lock) {
    lock.lock();
  }
  ScopedLock(const ScopedLock&) = delete;
  ScopedLock& operator=(const ScopedLock&) = delete;
  ~ScopedLock() PARKLOT_RELEASE() { lock_->unlock(); }

  [[nodiscard]] Lock* mutex() const noexcept { return lock_; }
  [[nodiscard]] bool owns_lock() const noexcept { return true; }

 private:
  Lock* lock_;
};

// The same in shared mode. A CondvarAny can wait on it.
template <typename Lock>
class PARKLOT_SCOPED_CAPABILITY SharedScopedLock {
 public:
  [[nodiscard]] explicit SharedScopedLock(Lock& lock) PARKLOT_ACQUIRE_SHARED(lock) : lock_(&lock) {
    lock.lock_shared();
  }
  SharedScopedLock(const SharedScopedLock&) = delete;
  SharedScopedLock& operator=(const SharedScopedLock&) = delete;
  ~SharedScopedLock() PARKLOT_RELEASE() { lock_->unlock_shared(); }

  [[nodiscard]] Lock* mutex() const noexcept { return lock_; }
  [[nodiscard]] bool owns_lock() const noexcept { return true; }

 private:
  friend class CondvarAny;
  PARKLOT_INTERNAL_HIDDEN static constexpr auto kMode = internal::HoldMode::kShared;

  Lock* lock_;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_SCOPED_LOCK_H_
