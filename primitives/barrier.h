// A reusable meeting point for a group of threads.
#ifndef PARKLOT_PRIMITIVES_BARRIER_H_
#define PARKLOT_PRIMITIVES_BARRIER_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <type_traits>
#include <utility>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot {
namespace internal {

struct NoCompletion {
  void operator()() const noexcept {}
};

}  // namespace internal

// Has the interface of std::barrier. The last thread to arrive in a phase runs `completion`, which
// must not throw, and then lets the others go.
//
//   parklot::Barrier step(threads, [&]() noexcept { std::swap(current, next); });
//   for (int i = 0; i < steps; ++i) {
//     compute(my_part);
//     step.arrive_and_wait();
//   }
template <typename Completion = internal::NoCompletion>
class Barrier {
  static_assert(std::is_invocable_v<Completion&>, "a barrier's completion takes no arguments");

 public:
  class arrival_token {
    friend class Barrier;
    explicit arrival_token(std::uint32_t phase) noexcept : phase_(phase) {}
    std::uint32_t phase_;
  };

  static constexpr std::ptrdiff_t(max)() noexcept { return INT32_MAX; }

  constexpr explicit Barrier(std::ptrdiff_t expected, Completion completion = Completion())
      : expected_(static_cast<std::uint32_t>(expected)),
        missing_(static_cast<std::uint32_t>(expected)),
        completion_(std::move(completion)) {
    if (expected < 0 || expected > (max)()) internal::fatal("a Barrier's count must be 0 to max()");
  }
  Barrier(const Barrier&) = delete;
  Barrier& operator=(const Barrier&) = delete;

  [[nodiscard]] arrival_token arrive(std::ptrdiff_t count = 1) noexcept {
    // The phase cannot end before we have arrived.
    const std::uint32_t phase = phase_.load(internal::kRelaxed) & ~kParked;
    // Acquire and release: the last to arrive sees what all the others have done.
    const std::ptrdiff_t missing = static_cast<std::int32_t>(
        missing_.fetch_sub(static_cast<std::uint32_t>(count), internal::kAcqRel));
    if (count <= 0 || count > missing) {
      internal::fatal("an arrival at a Barrier must count from 1 to the number still expected");
    }
    if (count == missing) complete(phase);
    return arrival_token(phase);
  }

  void wait(arrival_token&& token) const noexcept {
    // Acquire: pairs with the release in complete().
    const auto is_over = [&] {
      return (phase_.load(internal::kAcquire) & ~kParked) != token.phase_;
    };
    // With several still to come, some are probably waiting for this CPU, so yield first. With one
    // to come, spin first, and suspect the same of it only if that fails.
    const bool yields_first = missing_.load(internal::kRelaxed) > 1;
    if (yields_first && yield_briefly(is_over)) return;
    if (spin_briefly(is_over)) return;
    if (!yields_first && yield_briefly(is_over)) return;
    const auto goes_on = [&] {
      std::uint32_t phase = token.phase_;
      phase_.compare_exchange_strong(phase, phase | kParked, internal::kRelaxed,
                                     internal::kRelaxed);
      return (phase & ~kParked) == token.phase_;
    };
    // A loop, because the wake for one phase may reach a thread that already waits for the next.
    while (!is_over()) park(key(), goes_on, {.spin = false});
  }

  void arrive_and_wait() noexcept { wait(arrive()); }

  // Arrives, and takes no part in later phases.
  void arrive_and_drop() noexcept {
    expected_.fetch_sub(1, internal::kRelaxed);
    static_cast<void>(arrive());
  }

 private:
  PARKLOT_INTERNAL_HIDDEN static constexpr std::uint32_t kParked = 1;
  PARKLOT_INTERNAL_HIDDEN static constexpr std::uint32_t kOnePhase = 2;

  [[nodiscard]] Key key() const noexcept { return {this, internal::KeyKind::kBarrier}; }

  void complete(std::uint32_t phase) noexcept {
    const Key waiters = key();
    std::invoke(completion_);
    missing_.store(expected_.load(internal::kRelaxed), internal::kRelaxed);
    if ((phase_.exchange(phase + kOnePhase, internal::kRelease) & kParked) != 0)
      unpark_all(waiters);
  }

  mutable internal::Atomic<std::uint32_t> phase_{0};
  internal::Atomic<std::uint32_t> expected_;
  internal::Atomic<std::uint32_t> missing_;
  PARKLOT_INTERNAL_NO_UNIQUE_ADDRESS Completion completion_;
};

static_assert(sizeof(Barrier<>) <= 16);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_BARRIER_H_
