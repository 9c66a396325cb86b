// A mutex that its holder may lock again.
#ifndef PARKLOT_PRIMITIVES_RECURSIVE_MUTEX_H_
#define PARKLOT_PRIMITIVES_RECURSIVE_MUTEX_H_

#include <cstdint>
#include <limits>
#include <type_traits>

#include "parklot/parking/deadline.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/mutex.h"

namespace parklot {

// Has the interface of std::recursive_timed_mutex. Other threads get in once the holder has
// unlocked as often as it locked. At kMaxDepth the try forms fail, and lock() ends the program.
class PARKLOT_INTERNAL_API PARKLOT_CAPABILITY("mutex") RecursiveMutex {
  using Depth = std::conditional_t<sizeof(void*) >= 8, std::uint32_t, std::uint16_t>;

 public:
  // Its name in std.h, for `lock.~recursive_mutex()` and for derived classes.
  using recursive_mutex = RecursiveMutex;

  static constexpr std::uint32_t kMaxDepth = (std::numeric_limits<Depth>::max)();

  constexpr RecursiveMutex() noexcept = default;
  RecursiveMutex(const RecursiveMutex&) = delete;
  RecursiveMutex& operator=(const RecursiveMutex&) = delete;

  void lock() noexcept PARKLOT_ACQUIRE() {
    const bool entered = enter([this]() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
      mutex_.lock();
      return true;
    });
    if (!entered) internal::fatal("a RecursiveMutex was locked more than kMaxDepth times");
  }

  [[nodiscard]] bool try_lock() noexcept PARKLOT_TRY_ACQUIRE(true) {
    return enter([this] { return mutex_.try_lock(); });
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_for(const Span& timeout) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return enter([&] { return mutex_.try_lock_for(timeout); });
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_until(const Time& deadline) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return enter([&] { return mutex_.try_lock_until(deadline); });
  }

  // On a thread that does not hold the lock it ends the program, or with NDEBUG does nothing.
  void unlock() noexcept PARKLOT_RELEASE() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    if (!is_held_by_this_thread()) [[unlikely]] {
      if (internal::kDebug)
        internal::fatal("unlock of a RecursiveMutex that this thread does not hold");
      return;
    }
    depth_ = internal::narrow<Depth>(depth_ - 1);
    if (depth_ != 0) return;
    owner_.store(0, internal::kRelaxed);
    mutex_.unlock();
  }

  // Whether some thread holds the lock. For assertions: the answer may be out of date at once.
  [[nodiscard]] bool is_locked() const noexcept { return mutex_.is_locked(); }

  [[nodiscard]] bool is_held_by_this_thread() const noexcept {
    return owner_.load(internal::kRelaxed) == internal::thread_pointer();
  }

  // Ends the program unless this thread holds the lock.
  void assert_held() const noexcept PARKLOT_ASSERT_CAPABILITY(this) {
    if (!is_held_by_this_thread()) {
      internal::fatal("assert_held on a RecursiveMutex that this thread does not hold");
    }
  }

  // There is no OS object behind it, so its handle is its own address.
  using native_handle_type = RecursiveMutex*;
  native_handle_type native_handle() noexcept { return this; }

 private:
  template <typename Acquire>
  bool enter(Acquire acquire) noexcept {
    const std::uintptr_t self = internal::thread_pointer();
    // Relaxed: only this thread ever writes its own value here, or removes it.
    if (owner_.load(internal::kRelaxed) != self) {
      if (!acquire()) return false;
      owner_.store(self, internal::kRelaxed);
    } else if (depth_ == kMaxDepth) {
      return false;
    }
    depth_ = internal::narrow<Depth>(depth_ + 1);
    return true;
  }

  internal::Atomic<std::uintptr_t> owner_{0};
  internal::Plain<Depth> depth_{0};  // Guarded by mutex_.
  Mutex mutex_;
};

static_assert(sizeof(RecursiveMutex) == 2 * sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RECURSIVE_MUTEX_H_
