// A pthread_mutex_t, as locks.h sees it. It reads only the fields that static initializers and
// debuggers rely on too.
#ifndef PARKLOT_TOOLS_PRELOAD_MUTEX_H_
#define PARKLOT_TOOLS_PRELOAD_MUTEX_H_

#include <pthread.h>
#include <sys/single_threaded.h>

#include <cstddef>

#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/plain_lock.h"

// It is read only next to a glibc that has it.
#pragma weak __libc_single_threaded

namespace parklot::internal::preload {

struct PosixMutex {
  static constexpr bool kIsReader = false;

  [[nodiscard]] PthreadLock name() const { return {raw, PthreadLock::kMutex}; }

  // A mutex that is robust, has a priority protocol, is elided or has been destroyed is left to
  // glibc. So is a free one in a process with one thread, where glibc's lock is faster than its
  // try.
  [[nodiscard]] bool may_poll() const {
    return (kind() & ~(kType | kShared)) == 0 && (!is_single_threaded() || looks_held());
  }

  // A mutex with a priority ceiling keeps that in its word's upper bits.
  [[nodiscard]] bool looks_held() const {
    return (peek(raw->__data.__lock) & ((kind() & kCeiling) != 0 ? kBelowCeiling : ~0)) != 0;
  }

  [[nodiscard]] bool try_lock() const {
    const std::ptrdiff_t place = known_place_of_id.load(kRelaxed);
    return place != 0 && is_plain() ? take_plain(raw, place) : next::mutex_trylock(raw) == 0;
  }

  [[nodiscard]] bool is_last_hold() const {
    return (kind() & kType) != PTHREAD_MUTEX_RECURSIVE || peek(raw->__data.__count) <= 1;
  }

  // Whether it is a default, normal or adaptive one, of this process alone.
  [[nodiscard]] bool is_plain() const {
    return kind() == PTHREAD_MUTEX_NORMAL || kind() == PTHREAD_MUTEX_ADAPTIVE_NP;
  }

  pthread_mutex_t* raw;

 private:
  // The bits of `__kind`.
  static constexpr int kType = 3;
  static constexpr int kCeiling = 64;
  static constexpr int kShared = 128;
  static constexpr int kNeverElided = 512;

  static constexpr int kBelowCeiling = (1 << 19) - 1;

  [[nodiscard]] int kind() const { return peek(raw->__data.__kind) & ~kNeverElided; }
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_MUTEX_H_
