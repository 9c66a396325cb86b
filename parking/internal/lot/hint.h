// Hints: values that several threads may use at once, and on which no protocol depends.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_HINT_H_
#define PARKLOT_PARKING_INTERNAL_LOT_HINT_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// A value that two threads may use at once without harm, and that orders nothing.
template <typename T>
class Hint {
 public:
  constexpr Hint() noexcept = default;
  Hint(const Hint&) = delete;

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): a load, and then a store.
  Hint& operator=(const Hint& other) noexcept { return *this = other.get(); }

  Hint& operator=(T value) noexcept {
    value_.store(value, kRelaxed);
    return *this;
  }

  [[nodiscard]] T get() const noexcept { return value_.load(kRelaxed); }
  operator T() const noexcept { return get(); }  // NOLINT(google-explicit-constructor)

 private:
  HintAtomic<T> value_{};
};

// Adds one to a count that goes round and round, and returns the sum.
inline std::uint8_t increment(Hint<std::uint8_t>& count) noexcept {
  const auto next = static_cast<std::uint8_t>(count + 1);
  count = next;
  return next;
}

// Room for 512 threads. A model checker has only a few.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr std::size_t kHintSets = 1;
#else
constexpr std::size_t kHintSets = 64;
#endif

// An `Entry` of hints for each thread.
//
// This is not thread-local storage. A library that is loaded with dlopen either gets that from
// malloc, which may be the very code that is waiting, or takes it from a small reserve, which runs
// out. Instead a thread's hash chooses one of `kSets` sets, and it may have any entry of that set.
//
// Nothing tells the table that a thread has ended. A new thread may therefore inherit the hints of
// an old one, and when a set is full, a thread loses its entry to another, even while it is using
// it. Every value must be harmless if it is zero, stale or another thread's.
template <typename Entry, std::size_t kSets>
class HintTable {
 public:
  Entry& of(std::uintptr_t thread) noexcept {
    const std::uint32_t hash = hash_of_thread(thread);
    const std::size_t set = hash / kWays % kSets;
    for (std::size_t probe = 0; probe < kWays; ++probe) {
      const std::size_t entry = set * kWays + (hash + probe) % kWays;
      const std::uintptr_t owner = owners_[entry];
      if (owner == thread) [[likely]] {
        return entries_[entry];
      }
      if (owner == 0) return take(entry, thread);
    }
    // Victims are taken in turn, so that two busy threads do not keep taking each other's entry.
    const std::uint32_t victim = next_victim_[set];
    next_victim_[set] = victim + 1;
    return take(set * kWays + victim % kWays, thread);
  }

 private:
  static constexpr std::size_t kWays = 8;

  PARKLOT_INTERNAL_NOINLINE Entry& take(std::size_t entry, std::uintptr_t thread) noexcept {
    owners_[entry] = thread;
    return entries_[entry] = Entry{};
  }

  // Apart from the entries, so that looking for one reads no line that another thread is writing.
  alignas(kCacheLine) std::array<Hint<std::uintptr_t>, kSets * kWays> owners_;
  std::array<Hint<std::uint32_t>, kSets> next_victim_;
  std::array<Entry, kSets * kWays> entries_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_HINT_H_
