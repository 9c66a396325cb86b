// Capturing the calling thread's stack, from inside any lock and on any stack.
//
// It follows the unwind tables, because optimised code has no frame pointers. On Linux for x86-64
// and AArch64 it does not allocate, takes no lock but as modules.h says, and makes no system call
// but futex. It ends the stack at the first frame that makes no sense, as at the base of a fiber or
// in a JIT compiler's code. docs/internals/design.md says why no library does this for us.
//
// Elsewhere it is the compiler's own unwinder, which promises none of that.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_UNWINDER_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_UNWINDER_H_

#include <cstddef>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/call_site.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

// Writes up to `most` return addresses, innermost first, and returns how many. It keeps errno.
PARKLOT_INTERNAL_API std::size_t capture_frames(void** frames, std::size_t most) noexcept;

// The same, beginning at the frame that has the return address `first`, if that is not null.
//
// A function whose last act is a call often jumps instead, and so has left the stack. If the
// `earlier` call was made from just the place where that function's frame would be, it is put back
// as the innermost frame. It may also be a call by another function of the same caller.
PARKLOT_INTERNAL_API Stack capture_stack(const void* first = nullptr,
                                         const CallSite& earlier = {}) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_UNWINDER_H_
