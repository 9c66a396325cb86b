// The waiting operations of RingQueue and CompactRingQueue. ring_queue.h says what they promise,
// and sleepers.h how they wait.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/stop_token.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/core.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {

template <typename Ring>
class BlockingRing : public RingCore<Ring> {
  using T = typename Ring::Item;
  using Sides = RingSleepers::Sides;

 public:
  using RingCore<Ring>::RingCore;

  template <std::convertible_to<T> U = T>
  bool push(U&& item, const StopToken& stop = {}) {
    return push_by(std::forward<U>(item), Deadline::never, stop, InThrong::kMayRest);
  }

  template <std::convertible_to<T> U = T, Duration Span>
  [[nodiscard]] bool push_for(U&& item, const Span& timeout, const StopToken& stop = {}) {
    return push_by(std::forward<U>(item), [&] { return Deadline::after(timeout); }, stop);
  }

  template <std::convertible_to<T> U = T, TimePoint Time>
  [[nodiscard]] bool push_until(U&& item, const Time& deadline, const StopToken& stop = {}) {
    return push_by(std::forward<U>(item), [&] { return Deadline::at(deadline); }, stop);
  }

  std::optional<T> pop(const StopToken& stop = {}) noexcept {
    return pop_by(Deadline::never, stop, InThrong::kMayRest);
  }

  template <Duration Span>
  [[nodiscard]] std::optional<T> pop_for(const Span& timeout, const StopToken& stop = {}) noexcept {
    return pop_by([&] { return Deadline::after(timeout); }, stop);
  }

  template <TimePoint Time>
  [[nodiscard]] std::optional<T> pop_until(const Time& deadline,
                                           const StopToken& stop = {}) noexcept {
    return pop_by([&] { return Deadline::at(deadline); }, stop);
  }

  std::size_t push_many(std::span<T> items, const StopToken& stop = {}) noexcept {
    return push_many_by(items, Deadline::never, stop, InThrong::kMayRest);
  }

  template <Duration Span>
  [[nodiscard]] std::size_t push_many_for(std::span<T> items, const Span& timeout,
                                          const StopToken& stop = {}) noexcept {
    return push_many_by(items, [&] { return Deadline::after(timeout); }, stop);
  }

  template <TimePoint Time>
  [[nodiscard]] std::size_t push_many_until(std::span<T> items, const Time& deadline,
                                            const StopToken& stop = {}) noexcept {
    return push_many_by(items, [&] { return Deadline::at(deadline); }, stop);
  }

  template <std::output_iterator<T> Out>
  std::size_t pop_many(Out out, std::size_t most, const StopToken& stop = {}) noexcept {
    return pop_many_by(out, most, Deadline::never, stop, InThrong::kMayRest);
  }

  template <std::output_iterator<T> Out, Duration Span>
  std::size_t pop_many_for(Out out, std::size_t most, const Span& timeout,
                           const StopToken& stop = {}) noexcept {
    return pop_many_by(out, most, [&] { return Deadline::after(timeout); }, stop);
  }

  template <std::output_iterator<T> Out, TimePoint Time>
  std::size_t pop_many_until(Out out, std::size_t most, const Time& deadline,
                             const StopToken& stop = {}) noexcept {
    return pop_many_by(out, most, [&] { return Deadline::at(deadline); }, stop);
  }

  void close() noexcept {
    RingSleepers& sleepers = ring().sleepers();
    {
      const ScopedLock lock(sleepers.eviction);
      sleepers.announce_closing();
      ring().close();
    }
    sleepers.wake_all(RingSleepers::kConsumers);
    sleepers.wake_all(RingSleepers::kProducers);
    sleepers.wake_all(RingSleepers::kOverwriters);
  }

  [[nodiscard]] bool is_closed() const noexcept { return this->ring_.is_closed(); }

 private:
  template <typename>
  friend class PopSteps;
  template <typename>
  friend class PushSteps;

  Ring& ring() noexcept { return this->ring_; }

  bool is_drained() noexcept { return ring().sleepers().may_be_closed() && ring().is_drained(); }

  // The deadline is a function, so that the clock is read only if there is a wait.
  template <typename U, typename MakeDeadline>
  bool push_by(U&& item, MakeDeadline deadline, const StopToken& stop,
               InThrong in_throng = InThrong::kSpins) {
    if constexpr (std::is_nothrow_constructible_v<T, U>) {
      const auto try_push = [&] { return this->try_emplace(std::forward<U>(item)); };
      return this->push_from(in_throng, std::forward<U>(item)) ||
             wait_to_push(try_push, deadline(), stop);
    } else {
      return push_by(this->convert(item), deadline, stop, in_throng);
    }
  }

  template <typename MakeDeadline>
  std::optional<T> pop_by(MakeDeadline deadline, const StopToken& stop,
                          InThrong in_throng = InThrong::kSpins) noexcept {
    std::optional<T> item;
    if (!this->pop_into(item, in_throng)) [[unlikely]] {
      wait_to_pop([&] { return this->pop_into(item); }, deadline(), stop);
    }
    return item;
  }

  template <typename MakeDeadline>
  std::size_t push_many_by(std::span<T> items, MakeDeadline deadline, const StopToken& stop,
                           InThrong in_throng = InThrong::kSpins) noexcept {
    std::size_t pushed = this->push_some(items, in_throng);
    if (pushed == items.size()) return pushed;
    const auto try_push = [&] {
      const std::size_t more = this->try_push_many(items.subspan(pushed));
      pushed += more;
      return more != 0;
    };
    const Deadline end = deadline();
    while (pushed != items.size() && wait_to_push(try_push, end, stop)) {
    }
    return pushed;
  }

  template <typename Out, typename MakeDeadline>
  std::size_t pop_many_by(Out& out, std::size_t most, MakeDeadline deadline, const StopToken& stop,
                          InThrong in_throng = InThrong::kSpins) noexcept {
    std::size_t popped = this->pop_some(out, most, in_throng);
    if (popped != 0) return popped;
    // Zero is the answer for a closed queue, so it must not also be the answer to this.
    if (most == 0) fatal("pop_many was asked to wait for at most 0 items");
    const auto try_pop = [&] {
      return (popped = this->pop_some(out, most, InThrong::kSpins)) != 0;
    };
    wait_to_pop(try_pop, deadline(), stop);
    return popped;
  }

  PARKLOT_INTERNAL_NOINLINE bool wait_to_push(absl::FunctionRef<bool()> try_push,
                                              const Deadline& deadline,
                                              const StopToken& stop) noexcept {
    bool pushed = false;
    const auto attempt = [&] {
      pushed = try_push();
      return pushed || is_closed();
    };
    wait(
        RingSleepers::kProducers, attempt, [this] { return ring().push_outlook(); },
        [this](std::size_t count) { return ring().can_push(count); }, deadline, stop);
    return pushed;
  }

  template <typename TryPop>
  PARKLOT_INTERNAL_NOINLINE void wait_to_pop(TryPop try_pop, const Deadline& deadline,
                                             const StopToken& stop) noexcept {
    const auto attempt = [&] { return try_pop() || is_drained(); };
    wait(
        RingSleepers::kConsumers, attempt, [this] { return ring().pop_outlook(); },
        [this](std::size_t count) { return ring().can_pop(count); }, deadline, stop);
  }

  void wait(Sides side, absl::FunctionRef<bool()> attempt, absl::FunctionRef<Outlook()> outlook,
            absl::FunctionRef<bool(std::size_t)> can_do, const Deadline& deadline,
            const StopToken& stop) noexcept {
    if (deadline.expired() || stop.stop_requested()) return;
    const auto stop_requested = [&stop] { return stop.stop_requested(); };
    const RingSleepers::Task task{side, attempt, outlook, stop_requested};
    auto& gap = side == RingSleepers::kProducers ? push_gap_ : pop_gap_;
    if (RingSleepers::spin(task, gap, can_do)) return;
    RingSleepers& sleepers = ring().sleepers();
    const auto interrupt = [&sleepers, side] { sleepers.wake_all(side); };
    const StopCallback<decltype(interrupt)> on_stop(stop, interrupt);
    sleepers.sleep(task, deadline);
  }

  // How long each side stays away before its first poll. See RingSleepers::spin.
  Atomic<std::uintptr_t> push_gap_{0};
  Atomic<std::uintptr_t> pop_gap_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_
