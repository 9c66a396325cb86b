// Who is waiting, and for what.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_WAITERS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_WAITERS_H_

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot {

struct ParkedThread {
  // As ps and gdb show it. Zero for an event loop's asynchronous wait.
  std::uint64_t id = 0;
  std::string name;
  // The address that it is parked on, and what kind of primitive parks there.
  const void* key = nullptr;
  std::string_view kind;
  std::chrono::nanoseconds waited{};
  bool has_deadline = false;

  // One line, without the newline.
  [[nodiscard]] PARKLOT_INTERNAL_API std::string to_string() const;
};

// Every parked thread, the longest wait first. It stops all parking and waking for the moment that
// it takes to copy them.
PARKLOT_INTERNAL_API std::vector<ParkedThread> parked_threads();

namespace internal {

struct Waiter;

// Under the waiter's queue lock. Leaves the name empty, since that would allocate.
PARKLOT_INTERNAL_API ParkedThread describe(const Waiter& waiter, std::int64_t now) noexcept;

}  // namespace internal
}  // namespace parklot

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_WAITERS_H_
