#include "parklot/platform/internal/diagnostics/capture/unwinder.h"

#include <cstdint>
#include <optional>

#include "parklot/platform/internal/diagnostics/capture/frame_rules.h"
#include "parklot/platform/internal/keep_errno.h"

#ifdef PARKLOT_INTERNAL_READS_FRAME_RULES
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
// clang-cl has the header, but not the functions.
#elif __has_include(<unwind.h>) && !defined(_MSC_VER)
#define PARKLOT_INTERNAL_UNWINDS
#include <unwind.h>
#endif

namespace parklot::internal {
namespace {

#ifdef PARKLOT_INTERNAL_READS_FRAME_RULES

// Reads words at addresses that may be garbage.
class WaryReader {
 public:
  explicit WaryReader(std::uintptr_t readable) : page_(readable / kSmallestPage) {}

  // Zero if it cannot be read. A sanitizer would object to a word that no variable owns.
#ifdef __clang__
  __attribute__((no_sanitize("memory", "hwaddress")))
#endif
  __attribute__((no_sanitize("address", "thread"))) std::uintptr_t
  word_at(std::uintptr_t address) {
    if (address % sizeof address != 0) return 0;
    if (address / kSmallestPage != page_ && !is_readable(address)) return 0;
    page_ = address / kSmallestPage;
    return *reinterpret_cast<const volatile std::uintptr_t*>(address);
  }

 private:
  static constexpr std::uintptr_t kSmallestPage = 4096;

  // Has the kernel compare the word with zero, and then wake and move no waiters. That fails with
  // EFAULT where a read would raise a signal, and every sandbox for threads allows futex.
  static bool is_readable(std::uintptr_t address) {
    constexpr long kCompareAndRequeue = 132;  // FUTEX_CMP_REQUEUE_PRIVATE, whose header musl lacks.
    return syscall(SYS_futex, address, kCompareAndRequeue, 0L, 0L, address, 0L) == 0 ||
           this_thread_errno() == EAGAIN;
  }

  std::uintptr_t page_;
};

// The value that `rule` gives to a register that is `now` in `frame`. Zero if there is none.
std::uintptr_t apply(Rule rule, std::uintptr_t now, const CallSite& frame,
                     std::uintptr_t callers_stack_pointer, WaryReader& reader) {
  // A stray frame pointer must not lead far from the stack, to memory that may be going away.
  constexpr std::uintptr_t kLargestFrame = std::uintptr_t{16} << 20;
  if (rule.base == Rule::kUnchanged) return now;
  if (rule.base == Rule::kUnknown) return 0;
  std::uintptr_t value = callers_stack_pointer;
  if (rule.base == Rule::kStackPointer) value = frame.stack_pointer;
  if (rule.base == Rule::kFramePointer) value = frame.frame_pointer;
  value += static_cast<std::uintptr_t>(std::intptr_t{rule.offset});
  if (value - frame.stack_pointer > kLargestFrame) return 0;
  return rule.is_stored != 0 ? reader.word_at(value) : value;
}

// On AArch64 a return address may be signed, in its upper bits.
std::uintptr_t without_signature(std::uintptr_t address) {
#ifdef __aarch64__
  __asm__("mov x30, %0\n hint #7\n mov %0, x30" : "+r"(address) : : "x30");  // XPACLRI
#endif
  return address;
}

class Walker {
 public:
  // `stack` is any address of the calling thread's that is in use.
  explicit Walker(std::uintptr_t stack) : reader_(stack) {}

  // All zeroes if there is no caller to be found.
  CallSite caller_of(const CallSite& frame) {
    // One byte back is inside the call, which may be the function's last instruction.
    const std::uintptr_t call = frame.return_address - 1;
    if (!file_ || !file_->module.holds(call)) file_ = module_at(call);
    const std::optional<FrameRules> rules = file_ ? frame_rules_at(call, *file_) : std::nullopt;
    const std::uintptr_t stack = rules ? apply(rules->stack_pointer, 0, frame, 0, reader_) : 0;
    if (!rules || stack == 0) return {};
    return {without_signature(apply(rules->return_address, 0, frame, stack, reader_)), stack,
            apply(rules->frame_pointer, frame.frame_pointer, frame, stack, reader_)};
  }

 private:
  WaryReader reader_;
  std::optional<LoadedModule> file_;  // That of the last frame.
};

// Calls `bool visit(const CallSite&)` for each caller, until it returns false.
template <typename Visit>
PARKLOT_INTERNAL_NOINLINE void walk(Visit visit) {
  CallSite frame;
#ifdef __x86_64__
  __asm__ volatile("mov %%rbp, %2\n mov %%rsp, %1\n lea 0(%%rip), %0"
                   : "=a"(frame.return_address), "=c"(frame.stack_pointer),
                     "=d"(frame.frame_pointer));
#else
  __asm__ volatile("mov %2, x29\n mov %1, sp\n adr %0, 1f\n 1:"
                   : "=r"(frame.return_address), "=r"(frame.stack_pointer),
                     "=r"(frame.frame_pointer));
#endif
  Walker walker(frame.stack_pointer);
  do {
    frame = walker.caller_of(frame);
  } while (frame.return_address != 0 && visit(frame));
}

// Whether `earlier` was made from a frame whose place the callee of `caller` has taken.
bool was_just_below(const CallSite& earlier, const CallSite& caller) {
  Walker walker(reinterpret_cast<std::uintptr_t>(__builtin_frame_address(0)));
  return earlier.return_address != 0 &&
         walker.caller_of(earlier).stack_pointer == caller.stack_pointer;
}

#else

template <typename Visit>
void walk([[maybe_unused]] Visit visit) {
#ifdef PARKLOT_INTERNAL_UNWINDS
  const auto step = [](_Unwind_Context* context, void* visitor) {
    const CallSite frame{_Unwind_GetIP(context)};
    return frame.return_address != 0 && (*static_cast<Visit*>(visitor))(frame) ? _URC_NO_REASON
                                                                               : _URC_END_OF_STACK;
  };
  _Unwind_Backtrace(step, &visit);
#endif
}

bool was_just_below(const CallSite& /*earlier*/, const CallSite& /*caller*/) { return false; }

#endif

}  // namespace

std::size_t capture_frames(void** frames, std::size_t most) noexcept {
  const KeepErrno keep;
  std::size_t depth = 0;
  walk([&](const CallSite& frame) {
    if (depth != most) frames[depth++] = reinterpret_cast<void*>(frame.return_address);
    return depth != most;
  });
  return depth;
}

Stack capture_stack(const void* first, const CallSite& earlier) noexcept {
  const KeepErrno keep;
  Stack stack;
  const auto add = [&stack](const CallSite& frame) {
    stack.frames[stack.depth++] = reinterpret_cast<void*>(frame.return_address);
  };
  walk([&](const CallSite& frame) {
    if (frame.return_address == reinterpret_cast<std::uintptr_t>(first)) {
      first = nullptr;
      stack = {};
      if (was_just_below(earlier, frame)) add(earlier);
    }
    add(frame);
    return stack.depth != stack.frames.size();
  });
  return stack;
}

}  // namespace parklot::internal
