// Everything that parklot asks of the operating system. None of it changes errno, and only
// on_fork() may call malloc. Each back end is a file in os/ that is empty on other systems.
#ifndef PARKLOT_PLATFORM_INTERNAL_OS_H_
#define PARKLOT_PLATFORM_INTERNAL_OS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os_basics.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

using Nanos = std::int64_t;

// Time since the epochs of std::chrono::steady_clock and std::chrono::system_clock.
PARKLOT_INTERNAL_API Nanos steady_now() noexcept;
PARKLOT_INTERNAL_API Nanos wall_now() noexcept;

// When a sleep should end by itself.
struct Alarm {
  enum Clock : std::uint8_t { kNone, kSteady, kWall };
  Clock clock = kNone;
  Nanos time = 0;
};

// Sleeps if `word` holds `expected`, until a wake or the alarm. It may also return for no reason,
// so the caller looks at the word and the clock again.
PARKLOT_INTERNAL_API void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected,
                                   Alarm alarm) noexcept;

// Sleeps on a word that holds zero, until a wake or for about `time`.
// Windows rounds so short a sleep up to milliseconds, so no thread naps there.
PARKLOT_INTERNAL_API void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept;
#ifdef _WIN32
constexpr bool kCanNap = false;
#else
constexpr bool kCanNap = true;
#endif

// Wakes one thread that sleeps on `word`. The word is not touched, so it may have been freed.
PARKLOT_INTERNAL_API void wake_one(const Atomic<std::uint32_t>* word) noexcept;

// Whether process_fence() is to be had: false if the system lacks it or the user has switched it
// off. It is quick, and may leave a slower part of the preparation to the first fence.
PARKLOT_INTERNAL_API bool prepare_process_fence() noexcept;

// Makes every thread of the process pass a full memory fence. False if the system refused.
PARKLOT_INTERNAL_API bool process_fence() noexcept;

// Stands in for a refused process_fence() by sleeping far longer than a CPU can hold back a store.
PARKLOT_INTERNAL_API void outwait_store_buffers() noexcept;

// Whether the process may use more than one CPU. True if the system does not say. On Linux it
// counts only those of the calling thread and of the main one. Makes system calls: cache the
// answer. It is told this_process_id(), so that waiting needs no getpid, which a sandbox may
// forbid. With zero it may look at the calling thread alone.
PARKLOT_INTERNAL_API bool has_several_cpus(std::uint32_t process_id) noexcept;

// Offers the CPU to another thread that is ready to run. Only a hint.
PARKLOT_INTERNAL_API void yield_cpu() noexcept;

// Zero for an ordinary thread, and 1 to 99 for a real-time one, where higher runs first. Asks the
// system each time, since anyone may change it.
using Priority = std::uint8_t;
PARKLOT_INTERNAL_API Priority this_thread_priority() noexcept;

// The priority of a SCHED_DEADLINE thread, for which a yield gives up the rest of its period.
inline constexpr Priority kDeadlinePriority = 100;

// Never zero, distinct among live threads, and the same in every copy of the library. The thread
// that calls fork keeps its value in the child. Like thread_pointer(), it is read afresh each time.
PARKLOT_INTERNAL_API std::uintptr_t this_thread_id() noexcept;

// The number by which the system's tools know a thread, from the this_thread_id() of one that
// cannot exit meanwhile. Unlike that id, on Linux and Windows a new thread does not take it over
// from one that has just ended. It makes no system call.
PARKLOT_INTERNAL_API std::uint64_t system_thread_id(std::uintptr_t thread) noexcept;

PARKLOT_INTERNAL_API std::uint32_t this_process_id() noexcept;

// Makes the kernel zero the page that begins at `page` in every forked child. False if it cannot.
PARKLOT_INTERNAL_API bool zero_in_forked_children(void* page) noexcept;

// Whether the process began with the calling thread, which in a forked child is the one that
// forked. False if the system does not say.
PARKLOT_INTERNAL_API bool is_first_thread() noexcept;

// Has the three functions called around every fork, on a system that has one.
PARKLOT_INTERNAL_API void on_fork(void (*before)(), void (*in_parent)(),
                                  void (*in_child)()) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_OS_H_
