// The preload's waiting policy: whether a thread polls before it sleeps in glibc, and for how long.
// Nothing else in the preload decides that, and nothing here affects what a call returns.
//
// It must take no lock, make no system call and read no clock, since a sandbox may forbid the last
// two and a thread may be suspended at any instruction.
#ifndef PARKLOT_TOOLS_PRELOAD_WAITING_H_
#define PARKLOT_TOOLS_PRELOAD_WAITING_H_

#include <cstddef>
#include <cstdint>

#include "absl/functional/function_ref.h"

namespace parklot::internal::preload {

// An object's place in a table of 2^bits entries.
inline std::size_t hash_of(const void* object, unsigned bits) {
  return reinterpret_cast<std::uintptr_t>(object) * 0x9E3779B97F4A7C15 >> (64 - bits);
}

enum class Awaited : std::uint8_t { kLock, kSignal };

// Whether a thread that has to wait for this object should poll first.
bool should_poll(const void* object);

// Calls `done` until it is true or the time is up, and returns its last answer. The outcome informs
// should_poll().
bool poll(const void* object, Awaited awaited, absl::FunctionRef<bool()> done);

// The same for a step of another thread that takes nanoseconds, unless that thread has stopped.
bool poll_for_step(absl::FunctionRef<bool()> done);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_WAITING_H_
