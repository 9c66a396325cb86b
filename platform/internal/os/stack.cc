#include "parklot/platform/internal/stack.h"

// clang-cl has the header, but not the functions.
#if __has_include(<unwind.h>) && !defined(_MSC_VER)
#define PARKLOT_INTERNAL_UNWINDS
#include <unwind.h>
#endif

namespace parklot::internal {

Stack capture_stack() noexcept {
  Stack stack;
  stack.depth = capture_frames(stack.frames.data(), stack.frames.size());
  return stack;
}

std::size_t capture_frames(void** frames, std::size_t most) noexcept {
  struct Room {
    void** next;
    void** end;
  };
  const Room all{frames, frames + most};
  Room left = all;
#ifdef PARKLOT_INTERNAL_UNWINDS
  const auto add_frame = [](_Unwind_Context* context, void* argument) {
    Room& room = *static_cast<Room*>(argument);
    const auto address = _Unwind_GetIP(context);
    if (address == 0 || room.next == room.end) return _URC_END_OF_STACK;
    *room.next++ = reinterpret_cast<void*>(address);
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(add_frame, &left);
#endif
  return static_cast<std::size_t>(left.next - all.next);
}

}  // namespace parklot::internal
