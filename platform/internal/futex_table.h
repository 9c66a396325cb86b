// The kernel's table of this process's sleeping threads. See parking/futex_hash.h.
#ifndef PARKLOT_PLATFORM_INTERNAL_FUTEX_TABLE_H_
#define PARKLOT_PLATFORM_INTERNAL_FUTEX_TABLE_H_

#include <cstddef>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

PARKLOT_INTERNAL_API std::size_t futex_table_size() noexcept;
PARKLOT_INTERNAL_API bool resize_futex_table(std::size_t count) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_FUTEX_TABLE_H_
