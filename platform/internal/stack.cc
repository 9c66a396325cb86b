#include "parklot/platform/internal/stack.h"

// clang-cl has the header, but not the functions.
#if __has_include(<unwind.h>) && !defined(_MSC_VER)
#define PARKLOT_INTERNAL_UNWINDS
#include <unwind.h>
#endif

namespace parklot::internal {

Stack capture_stack() noexcept {
  Stack stack;
#ifdef PARKLOT_INTERNAL_UNWINDS
  const auto add_frame = [](_Unwind_Context* context, void* argument) {
    Stack& frames = *static_cast<Stack*>(argument);
    const auto address = _Unwind_GetIP(context);
    if (address == 0 || frames.depth == frames.frames.size()) return _URC_END_OF_STACK;
    frames.frames[frames.depth++] = reinterpret_cast<void*>(address);
    return _URC_NO_REASON;
  };
  _Unwind_Backtrace(add_frame, &stack);
#endif
  return stack;
}

}  // namespace parklot::internal
