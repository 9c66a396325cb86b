// Hardware transactions: Intel's RTM.
#ifndef PARKLOT_PLATFORM_INTERNAL_TRANSACTION_H_
#define PARKLOT_PLATFORM_INTERNAL_TRANSACTION_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

enum class TransactionStart : std::uint8_t {
  kStarted,
  kAbortedTransient,  // A conflict: trying again may work.
  kAborted,           // A system call, an interrupt, too much data: it probably will not.
};

struct TransactionUnit {
  // Whether this CPU can commit a transaction. If not, the others must not be called.
  bool (*is_usable)();
  // An abort at any later point undoes all that the thread has done since, and begin() then returns
  // a second time. Transactions nest, and an abort undoes the outermost.
  TransactionStart (*begin)();
  void (*commit)();
};

// The CPU's. A test puts a simulated one in its place. Not an exported variable, which
// AddressSanitizer reports as defined twice when two libraries each hold a copy of parklot.
PARKLOT_INTERNAL_API TransactionUnit& transaction_unit() noexcept;

// Decides from CPUID leaf 7. Microcode updates leave some CPUs with RTM that always aborts.
constexpr bool cpuid_allows_rtm(std::uint32_t ebx, std::uint32_t edx) noexcept {
  constexpr std::uint32_t kRtm = 1U << 11;
  constexpr std::uint32_t kAlwaysAborts = 1U << 11;
  return (ebx & kRtm) != 0 && (edx & kAlwaysAborts) == 0;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_TRANSACTION_H_
