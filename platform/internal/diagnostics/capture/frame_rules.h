// What a file's unwind tables (.eh_frame, in DWARF's format) say about one instruction: how to find
// the caller's frame from there. This only reads the tables, and never the stack.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_FRAME_RULES_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_FRAME_RULES_H_

#include <cstdint>
#include <optional>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/modules.h"

#if defined(__linux__) && defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
#define PARKLOT_INTERNAL_READS_FRAME_RULES

namespace parklot::internal {

// A value is `base` plus `offset`, or if it is stored, the word at that address.
struct Rule {
  enum Base : std::uint16_t {
    kUnchanged,  // The register still has the caller's value.
    kUnknown,
    kStackPointer,
    kFramePointer,
    kCallersStackPointer,  // DWARF's "canonical frame address".
  };

  Base base = kUnchanged;
  std::uint16_t is_stored = 0;  // Not a bool, which would leave padding.
  std::int32_t offset = 0;
};

// Compilers find a frame by no other registers than these.
struct FrameRules {
  Rule stack_pointer;
  Rule frame_pointer;
  Rule return_address;
};

// Nothing if the file has no rules for that address.
std::optional<FrameRules> frame_rules_at(std::uintptr_t instruction,
                                         const LoadedModule& file) noexcept;

}  // namespace parklot::internal

#endif

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_FRAME_RULES_H_
