#include "parklot/platform/transaction.h"

#if (defined(__x86_64__) || defined(__i386__)) && defined(__GNUC__)

#include <cpuid.h>
#include <immintrin.h>

namespace parklot::internal {
namespace {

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

}  // namespace

constinit TransactionUnit transaction_unit = {is_usable, begin, commit};

}  // namespace parklot::internal

#else

namespace parklot::internal {

constinit TransactionUnit transaction_unit = {[] { return false; }, nullptr, nullptr};

}  // namespace parklot::internal

#endif
