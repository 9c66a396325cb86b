// How the profiles hear of waits for glibc's locks. The preload (tools/preload/) sees those waits,
// and tells the watcher that the diagnostics have given it. The two share nothing else.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_PTHREAD_WATCHER_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_PTHREAD_WATCHER_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/call_site.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

struct PthreadLock {
  enum Kind : std::uint8_t { kMutex, kRwLock };
  const void* address;
  Kind kind;
};

// kRefused stands for an error such as EDEADLK, which is no wait for another thread.
enum class WaitEnd : std::uint8_t { kLocked, kTimedOut, kRefused };

// One wait. The fields after the first two are the watcher's.
struct PthreadWait {
  PthreadLock lock;
  const void* caller;  // The return address of the program's call.
  Nanos start = 0;
  Nanos uncounted_since = 0;
  bool is_counted = false;
};

// How long one hold has kept others waiting, and how many. See WaitTotal in sampling.h.
struct PthreadCharge {
  Nanos time = 0;
  std::int64_t waits = 0;
};

// Where the watcher notes the waiting that holders are yet to be charged with. A lock uses the set
// that its address hashes to.
struct PthreadAccounts {
  static constexpr unsigned kSetBits = 11;
  using Set = std::array<std::atomic<std::uint64_t>, 4>;

  static std::uint64_t hash_of(const void* lock) {
    return reinterpret_cast<std::uintptr_t>(lock) * std::uint64_t{0x9E3779B97F4A7C15};
  }
  static std::size_t index_of(const void* lock) {
    return narrow<std::size_t>(hash_of(lock) >> (64 - kSetBits));
  }

  // False at nearly every unlock, which then needs no call of the watcher.
  [[nodiscard]] bool may_have_any(const void* lock) const {
    constexpr auto kOrder = std::memory_order_relaxed;
    // GCC would not unroll a loop.
    const auto& [first, second, third, fourth] = sets[index_of(lock)];
    return (first.load(kOrder) | second.load(kOrder) | third.load(kOrder) | fourth.load(kOrder)) !=
           0;
  }

  alignas(sizeof(Set)) std::array<Set, 1U << kSetBits> sets{};
};

// None of these touches the lock, or changes errno.
struct PthreadWatcher {
  // By a thread that has found the lock held. It calls count_wait before it sleeps in glibc, and
  // after each nap.
  void (*begin_wait)(PthreadWait& wait);
  void (*before_nap)(PthreadWait& wait);
  void (*count_wait)(PthreadWait& wait);
  void (*end_wait)(const PthreadWait& wait, WaitEnd end);
  // By a holder that is about to free the lock.
  PthreadCharge (*end_hold)(PthreadLock lock);
  // By the same thread, unless that had no time. It captures a stack, and so is best called
  // unlocked. `taken` is the call by which the thread took the lock, or all zeroes.
  void (*charge)(PthreadLock lock, PthreadCharge charge, const void* caller, const CallSite& taken);
  const PthreadAccounts* accounts;
};

using WatcherSlot = std::atomic<const PthreadWatcher*>;

#ifdef __linux__

// The preload defines these. A change to the types above needs a new name for the first.
extern "C" [[gnu::weak]] PARKLOT_INTERNAL_API WatcherSlot* parklot_pthread_watcher_v2() noexcept;
extern "C" [[gnu::weak]] PARKLOT_INTERNAL_API Nanos parklot_pthread_clock() noexcept;

// Null in a process without the preload.
inline WatcherSlot* find_watcher_slot() noexcept {
  return parklot_pthread_watcher_v2 != nullptr ? parklot_pthread_watcher_v2() : nullptr;
}

// A watcher reads this in place of steady_now(), and so only in a process that has the preload. It
// is the same clock, but works too on a thread that has forbidden itself the CPU's counter.
inline Nanos watchers_now() noexcept { return parklot_pthread_clock(); }

#else

inline WatcherSlot* find_watcher_slot() noexcept { return nullptr; }
inline Nanos watchers_now() noexcept { return steady_now(); }

#endif

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_CAPTURE_PTHREAD_WATCHER_H_
