#include "parklot/platform/internal/futex_table.h"

#ifdef __linux__

#include <sys/prctl.h>

#include <algorithm>
#include <bit>

#include "parklot/platform/internal/keep_errno.h"

namespace parklot::internal {
namespace {

// PR_FUTEX_HASH and its two commands, which older headers lack.
constexpr int kFutexHash = 78;
constexpr unsigned long kSetSlots = 1;
constexpr unsigned long kGetSlots = 2;

int control(unsigned long command, unsigned long slots) {
  const KeepErrno keep;
  return prctl(kFutexHash, command, slots, 0UL, 0UL);
}

}  // namespace

std::size_t futex_table_size() noexcept {
  return static_cast<std::size_t>(std::max(control(kGetSlots, 0), 0));
}

// Never zero, which would move the process to the system-wide table for good.
bool resize_futex_table(std::size_t count) noexcept {
  return control(kSetSlots,
                 std::bit_ceil(std::clamp<std::size_t>(count, 2, std::size_t{1} << 20))) == 0;
}

}  // namespace parklot::internal

#else

namespace parklot::internal {

std::size_t futex_table_size() noexcept { return 0; }
bool resize_futex_table(std::size_t /*count*/) noexcept { return false; }

}  // namespace parklot::internal

#endif
