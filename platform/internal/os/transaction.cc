#include "parklot/platform/internal/transaction.h"

#if (defined(__x86_64__) || defined(__i386__)) && defined(__GNUC__)
#define PARKLOT_INTERNAL_RTM
#include <cpuid.h>
#include <immintrin.h>
#endif

namespace parklot::internal {
namespace {

#ifdef PARKLOT_INTERNAL_RTM

bool is_usable() {
  unsigned eax = 0;
  unsigned ebx = 0;
  unsigned ecx = 0;
  unsigned edx = 0;
  return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) != 0 && cpuid_allows_rtm(ebx, edx);
}

// Only these two are compiled for RTM, so one binary runs on every CPU.

[[gnu::target("rtm")]] TransactionStart begin() {
  const unsigned status = _xbegin();
  if (status == _XBEGIN_STARTED) return TransactionStart::kStarted;
  return (status & _XABORT_RETRY) != 0 ? TransactionStart::kAbortedTransient
                                       : TransactionStart::kAborted;
}

[[gnu::target("rtm")]] void commit() { _xend(); }

constinit TransactionUnit current_unit = {is_usable, begin, commit};

#else

constinit TransactionUnit current_unit = {[] { return false; }, nullptr, nullptr};

#endif

}  // namespace

TransactionUnit& transaction_unit() noexcept { return current_unit; }

}  // namespace parklot::internal
