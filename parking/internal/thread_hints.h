// What parklot remembers about each thread, to guess how it should wait next time.
//
// This is not thread-local storage. A library that is loaded with dlopen either gets that from
// malloc, which may be the very code that is waiting, or takes it from a small reserve, which runs
// out. So the hints live in the process's table, under a hash of the thread.
//
// Nothing tells the table that a thread has ended. A new thread may therefore inherit the hints of
// an old one, and when a set of entries is full, a thread loses its entry to another, even while it
// is using it. Every value must be harmless if it is zero, stale or another thread's.
#ifndef PARKLOT_PARKING_INTERNAL_THREAD_HINTS_H_
#define PARKLOT_PARKING_INTERNAL_THREAD_HINTS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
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

// How long before `now` a time was of which only the low bits have been kept. It is right if the
// two are within two seconds of each other.
constexpr Nanos time_since(std::uint32_t low_bits, Nanos now) noexcept {
  return static_cast<std::int32_t>(static_cast<std::uint32_t>(now) - low_bits);
}

// Backs off from an attempt, such as a spin, that is likely to fail again once it has failed. After
// each failure in a row, skip() is true for about twice as many attempts as the last time.
class SkipCount {
 public:
  bool skip() noexcept {
    const std::uint16_t left = left_;
    if (left == 0) return false;
    left_ = static_cast<std::uint16_t>(left - 1);
    return true;
  }

  // Whether the last attempts have succeeded, apart from at most one.
  [[nodiscard]] bool is_clear() const noexcept { return left_ == 0 && penalty_ <= 1; }

  // Begins as if a run of failures had earned that many skips.
  void begin_with(std::uint16_t skips) noexcept {
    left_ = skips;
    penalty_ = skips;
  }

  void succeeded() noexcept { penalty_ = 0; }

  // A success that makes up for only one failure.
  void ease() noexcept { penalty_ = static_cast<std::uint16_t>(penalty_ / 2); }

  void failed(std::uint16_t most) noexcept {
    const std::uint16_t penalty = penalty_;
    left_ = penalty;
    penalty_ = penalty < most / 2 ? static_cast<std::uint16_t>(2 * penalty + 1) : most;
  }

 private:
  Hint<std::uint16_t> left_;
  Hint<std::uint16_t> penalty_;
};

// The thread's part in taking turns. See turns.h.
struct TurnHistory {
  // When it last found a lock held, or came back from stepping aside.
  Hint<Nanos> last_meeting;
  // When it joined its trial, or after that, when it last returned a turn.
  Hint<Nanos> began;
  // In a trial: the lock whose releases it counts, and their number.
  Hint<const void*> counted;
  Hint<std::uint32_t> releases;
  Hint<std::uint32_t> releases_at_meeting;
  // Counts its meetings, round and round.
  Hint<std::uint8_t> meetings;
  // What that count was at its last spin that did not pay. See restraint.h.
  Hint<std::uint8_t> meetings_at_failure;
  // How many more times it will return a turn.
  Hint<std::uint8_t> turns_left;
  // Whether it leads the trial, and has yet to step aside.
  Hint<bool> leads;
};

// The thread's last park. If its next one rejoins the same queue at the front, it continues this
// one.
struct LastPark {
  Hint<const void*> address;
  Hint<Nanos> began;
  Hint<std::uint8_t> times_passed;
  Hint<std::uint32_t> micros;  // From then to its end. Kept only for blame.h.
};

struct alignas(kCacheLine) ThreadHints {
  LastPark last_park;

  // From here to `priority`, the hints are about the thread whose system_thread_id() is
  // `last_waiter`. That is zero in an entry that has just been taken.
  TurnHistory turns;
  // When the sleeper that it last woke should be running, to judge by `wake_latency`.
  Hint<Nanos> woken_runs_at;
  Hint<Nanos> priority_asked_at;
  // When it last woke from a park, and how long that wake took to arrive.
  Hint<Nanos> woke_at;
  Hint<std::uint16_t> wake_latency;
  // Names the period in which it last found that it has only one CPU, or is zero. See spin.cc.
  Hint<std::uint16_t> found_one_cpu_in;
  Hint<std::uint32_t> last_waiter;
  // The low bits of the time at which its spins as a reader will be paid for. See throng.h.
  Hint<std::uint32_t> spin_debt_ends;
  SkipCount spins_after_wake;
  SkipCount wake_spins;
  SkipCount yields;
  Hint<std::uint16_t> quick_yields;
  Hint<Priority> priority;

  Hint<std::uint8_t> calls_in_throngs;  // Counts to the next look at a throng's end.
  // One more than the number of the bucket whose lock the thread holds, or zero.
  Hint<std::uint16_t> held_bucket;
  // Atomic releases since the thread last tried to cool a heat flag.
  Hint<std::uint16_t> quiet_releases;
  // Failed hardware transactions. They are counted for each thread and not for each lock, because
  // a count in the lock would be the very write that a transaction avoids.
  SkipCount elisions;
  // See primitives/internal/rw/nesting.h.
  Hint<std::uint16_t> passed_in_round;
  Hint<std::uint8_t> passed_reads;
  // What repair_mark() said when the thread last forked. See process_state.cc.
  Hint<std::uint8_t> repairs_before_fork;
};

static_assert(sizeof(ThreadHints) <= std::size_t{2} * kCacheLine);

// Spreads thread pointers evenly. They are a stack's size apart, and for some sizes a single
// multiplication gives most of them the same top bits.
inline std::uint32_t hash_of_thread(std::uintptr_t thread) noexcept {
  std::uint64_t bits = thread;
  bits *= 0x9E3779B97F4A7C15;
  bits ^= bits >> 32;
  return static_cast<std::uint32_t>(bits * 0xD6E8FEB86659FD93 >> 32);
}

// A thread's hash chooses one of `kSets` sets, and it may have any entry of that set.
template <std::size_t kSets>
class HintTable {
 public:
  ThreadHints& of(std::uintptr_t thread) noexcept {
    const std::uint32_t hash = hash_of_thread(thread);
    const std::size_t set = hash / kWays % kSets;
    for (std::size_t probe = 0; probe < kWays; ++probe) {
      const std::size_t entry = set * kWays + (hash + probe) % kWays;
      const std::uintptr_t owner = owners_[entry];
      if (owner == thread) [[likely]] {
        return entries_[entry];
      }
      if (owner == 0) return take(entry, thread, /*skips=*/0);
    }
    // Victims are taken in turn, so that two busy threads do not keep taking each other's entry.
    const std::uint32_t victim = next_victim_[set];
    next_victim_[set] = victim + 1;
    return take(set * kWays + victim % kWays, thread, tuning::kSkipsInAFullSet);
  }

 private:
  static constexpr std::size_t kWays = 8;

  // With more threads than entries, most lose theirs during every long wait. They would never learn
  // that they spin and yield in vain, so a thread that finds its set full begins by skipping both.
  PARKLOT_INTERNAL_NOINLINE ThreadHints& take(std::size_t entry, std::uintptr_t thread,
                                              std::uint16_t skips) noexcept {
    owners_[entry] = thread;
    ThreadHints& hints = entries_[entry] = ThreadHints{};
    hints.wake_spins.begin_with(skips);
    hints.yields.begin_with(skips);
    return hints;
  }

  // Apart from the entries, so that looking for one reads no line that another thread is writing.
  alignas(kCacheLine) std::array<Hint<std::uintptr_t>, kSets * kWays> owners_;
  std::array<Hint<std::uint32_t>, kSets> next_victim_;
  std::array<ThreadHints, kSets * kWays> entries_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_THREAD_HINTS_H_
