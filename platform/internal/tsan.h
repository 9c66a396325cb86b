// Tells ThreadSanitizer that an object is a mutex, so that it reports lock-order inversions and
// names held locks. Define PARKLOT_NO_TSAN_ANNOTATIONS, for the whole program and for parklot, to
// leave it only the atomics. Without ThreadSanitizer everything here is empty.
#ifndef PARKLOT_PLATFORM_INTERNAL_TSAN_H_
#define PARKLOT_PLATFORM_INTERNAL_TSAN_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

#if defined(__SANITIZE_THREAD__)
#define PARKLOT_INTERNAL_UNDER_TSAN
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define PARKLOT_INTERNAL_UNDER_TSAN
#endif
#endif

#if defined(PARKLOT_INTERNAL_UNDER_TSAN) && !defined(PARKLOT_NO_TSAN_ANNOTATIONS)
#define PARKLOT_INTERNAL_TSAN_ANNOTATIONS
#endif

#ifdef PARKLOT_INTERNAL_TSAN_ANNOTATIONS
// Declared here because <sanitizer/tsan_interface.h> brings unprefixed macros.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
void __tsan_acquire(void* address);
void __tsan_release(void* address);
void __tsan_mutex_pre_lock(void* address, unsigned flags);
void __tsan_mutex_post_lock(void* address, unsigned flags, int recursion);
int __tsan_mutex_pre_unlock(void* address, unsigned flags);
void __tsan_mutex_post_unlock(void* address, unsigned flags);
void __tsan_mutex_pre_divert(void* address, unsigned flags);
void __tsan_mutex_post_divert(void* address, unsigned flags);
}
// NOLINTEND(bugprone-reserved-identifier)
#endif

namespace parklot::internal::tsan {

// An upgrader is a reader to ThreadSanitizer, which therefore must also be told that each comes
// after the last.
enum Mode : std::uint8_t { kExclusive, kShared, kUpgrade };

#ifdef PARKLOT_INTERNAL_TSAN_ANNOTATIONS

// The values are ThreadSanitizer's.
inline constexpr unsigned kTry = 1U << 4;
constexpr unsigned flags_of(Mode mode) noexcept { return mode == kExclusive ? 0 : 1U << 3; }

// ThreadSanitizer normally ignores what happens inside an annotated call. The lot's queues are also
// used from calls that are not annotated, and seeing only half of their synchronization would give
// false reports, so the diversion keeps the inside visible.
inline void before_lock(void* lock, Mode mode = kExclusive) noexcept {
  __tsan_mutex_pre_lock(lock, flags_of(mode));
  __tsan_mutex_pre_divert(lock, 0);
}

inline void after_lock(void* lock, Mode mode = kExclusive) noexcept {
  __tsan_mutex_post_divert(lock, 0);
  __tsan_mutex_post_lock(lock, flags_of(mode), 0);
  if (mode == kUpgrade) __tsan_acquire(lock);
}

inline bool after_try_lock(void* lock, bool locked, Mode mode = kExclusive) noexcept {
  if (locked) {
    __tsan_mutex_pre_lock(lock, flags_of(mode) | kTry);
    __tsan_mutex_post_lock(lock, flags_of(mode) | kTry, 0);
    if (mode == kUpgrade) __tsan_acquire(lock);
  }
  return locked;
}

// Wholly before the release, after which the lock may be freed.
inline void before_unlock(void* lock, Mode mode = kExclusive) noexcept {
  if (mode == kUpgrade) __tsan_release(lock);
  __tsan_mutex_pre_unlock(lock, flags_of(mode));
  __tsan_mutex_post_unlock(lock, flags_of(mode));
}

#else

inline void before_lock(void* /*lock*/, Mode /*mode*/ = kExclusive) noexcept {}
inline void after_lock(void* /*lock*/, Mode /*mode*/ = kExclusive) noexcept {}
inline bool after_try_lock(void* /*lock*/, bool locked, Mode /*mode*/ = kExclusive) noexcept {
  return locked;
}
inline void before_unlock(void* /*lock*/, Mode /*mode*/ = kExclusive) noexcept {}

#endif

}  // namespace parklot::internal::tsan

#endif  // PARKLOT_PLATFORM_INTERNAL_TSAN_H_
