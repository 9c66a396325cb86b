// The one instruction that takes a free Mutex.
#ifndef PARKLOT_PLATFORM_INTERNAL_TAKE_BYTE_H_
#define PARKLOT_PLATFORM_INTERNAL_TAKE_BYTE_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan.h"

namespace parklot::internal {

// Changes the byte from zero to kValue, with acquire order, and returns whether it was zero. Until
// the process starts a second thread, it needs no locked instruction.
template <std::uint8_t kValue>
bool take_byte_if_zero(Atomic<std::uint8_t>& byte) noexcept {
  static_assert(sizeof byte == 1);
  std::uint8_t zero = 0;
#if defined(__x86_64__) && \
    __has_include(<sys/single_threaded.h>) && !defined(PARKLOT_INTERNAL_SEAM) && !defined(PARKLOT_INTERNAL_UNDER_TSAN)
  // The same as the code below, but shorter: one thread alone jumps over the prefix.
  bool was_zero = false;
  std::uint8_t scratch = 0;
  __asm__ __volatile__(
      "mov{b %[value], %[scratch]| %[scratch], %[value]}\n\t"
      "cmp{b %[zero], %[alone]| %[alone], %[zero]}\n\t"
      "jne .Lparklot%=\n\t"
      "lock\n"
      ".Lparklot%=:\n\t"
      "cmpxchg{b %[scratch], %[byte]| %[byte], %[scratch]}"
      : "=@ccz"(was_zero), [byte] "+m"(byte), [zero] "+&a"(zero), [scratch] "=&q"(scratch)
      : [alone] "m"(__libc_single_threaded), [value] "i"(kValue)
      : "memory");
  return was_zero;
#else
  if (!is_single_threaded()) return byte.compare_exchange_strong(zero, kValue, kAcquire, kRelaxed);
  if (byte.load(kRelaxed) != 0) return false;
  byte.store(kValue, kRelaxed);
  compiler_fence();
  return true;
#endif
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_TAKE_BYTE_H_
