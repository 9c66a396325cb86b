// Since Linux 6.17 a process has its own table of sleeping threads in the kernel, sized by the
// number of CPUs. With thousands of threads asleep, every wake walks a long chain there. A larger
// table cures that, but it serves the whole process and stops growing by itself, so parklot never
// resizes it unasked.
#ifndef PARKLOT_PARKING_FUTEX_HASH_H_
#define PARKLOT_PARKING_FUTEX_HASH_H_

#include <cstddef>

#include "parklot/platform/internal/futex_table.h"

namespace parklot {

// The slots in this process's table. Zero if it has none of its own, as before its first thread
// starts, and on other kernels and systems.
inline std::size_t futex_hash_size() noexcept { return internal::futex_table_size(); }

// Asks for `count` slots, rounded up to a power of two from 2 to 2^20. About as many as there will
// be sleeping threads is right. False if the system has no such table, or refuses. It may block for
// tens of milliseconds, and a forked child does not inherit the size.
inline bool resize_futex_hash(std::size_t count) noexcept {
  return internal::resize_futex_table(count);
}

}  // namespace parklot

#endif  // PARKLOT_PARKING_FUTEX_HASH_H_
