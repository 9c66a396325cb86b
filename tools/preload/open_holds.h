// Where a thread has taken the locks that it holds, while a profile runs.
//
// A function that ends by unlocking usually jumps to pthread_mutex_unlock, so the very function
// that held the lock is not on the stack by then. Its call of pthread_mutex_lock stands in for it.
#ifndef PARKLOT_TOOLS_PRELOAD_OPEN_HOLDS_H_
#define PARKLOT_TOOLS_PRELOAD_OPEN_HOLDS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/call_site.h"

namespace parklot::internal::preload {

// A stack that overwrites its oldest entry, so one that is never closed does no lasting harm.
class OpenHolds {
 public:
  // It notes the call of the function into which it is inlined.
  PARKLOT_INTERNAL_ALWAYS_INLINE void open(const void* lock) {
    // A frame begins with its caller's frame pointer.
    holds_[count_++ % kSize] = {lock,
                                {reinterpret_cast<std::uintptr_t>(__builtin_return_address(0)),
                                 reinterpret_cast<std::uintptr_t>(__builtin_dwarf_cfa()),
                                 *static_cast<std::uintptr_t*>(__builtin_frame_address(0))}};
  }

  bool close_if_latest(const void* lock) {
    Hold& latest = holds_[(count_ - 1) % kSize];
    if (latest.lock != lock) return false;
    latest.lock = nullptr;
    --count_;
    return true;
  }

  // Null if the hold is not among them. The result is good until the next open().
  const CallSite* close(const void* lock) {
    for (std::size_t age = 1; age <= kSize; ++age) {
      Hold& hold = holds_[(count_ - age) % kSize];
      if (hold.lock != lock) continue;
      hold.lock = nullptr;
      if (age == 1) --count_;
      return &hold.taken;
    }
    return nullptr;
  }

 private:
  struct Hold {
    const void* lock = nullptr;
    CallSite taken;
  };

  static constexpr std::size_t kSize = 4;

  std::array<Hold, kSize> holds_{};
  std::size_t count_ = 0;
};

// Any other model of thread-local storage may allocate.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local OpenHolds open_holds;

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_OPEN_HOLDS_H_
