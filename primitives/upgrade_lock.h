// A guard for the upgrade mode of an RwLock.
#ifndef PARKLOT_PRIMITIVES_UPGRADE_LOCK_H_
#define PARKLOT_PRIMITIVES_UPGRADE_LOCK_H_

#include "parklot/parking/deadline.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot {

// Holds an RwLock in upgrade mode, or exclusively after upgrade(), and releases whichever it holds
// at the end of the scope. Asking for the mode that it is already in does nothing.
//
//   parklot::UpgradeLock guard(lock);
//   std::vector<Id> expired = find_expired(leases);  // Slow, but readers carry on meanwhile.
//   if (!expired.empty()) {
//     guard.upgrade();  // No writer has been in since the search.
//     for (Id id : expired) leases.erase(id);
//   }
//
// Clang's -Wthread-safety cannot follow a guard that changes mode, and takes this one as exclusive.
class PARKLOT_SCOPED_CAPABILITY UpgradeLock {
 public:
  [[nodiscard]] explicit UpgradeLock(RwLock& lock) noexcept
      PARKLOT_ACQUIRE(lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS : lock_(&lock) {
    lock.lock_upgrade();
  }
  UpgradeLock(const UpgradeLock&) = delete;
  UpgradeLock& operator=(const UpgradeLock&) = delete;

  ~UpgradeLock() PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if (upgraded_) {
      lock_->unlock();
    } else {
      lock_->unlock_upgrade();
    }
  }

  // Stops new readers, waits for those inside, and then holds the lock exclusively.
  void upgrade() noexcept { static_cast<void>(try_upgrade_until(Deadline::never())); }

  // If one of these fails, the guard still holds upgrade mode.
  [[nodiscard]] bool try_upgrade() noexcept {
    return upgraded_ = upgraded_ || lock_->try_unlock_upgrade_and_lock();
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_upgrade_for(const Span& timeout) noexcept {
    return upgraded_ = upgraded_ || lock_->try_unlock_upgrade_and_lock_for(timeout);
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_upgrade_until(const Time& deadline) noexcept {
    return upgraded_ = upgraded_ || lock_->try_unlock_upgrade_and_lock_until(deadline);
  }

  // Back to upgrade mode, which lets readers in again.
  void downgrade() noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if (upgraded_) lock_->unlock_and_lock_upgrade();
    upgraded_ = false;
  }

  [[nodiscard]] bool is_upgraded() const noexcept { return upgraded_; }

 private:
  RwLock* lock_;
  bool upgraded_ = false;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_UPGRADE_LOCK_H_
