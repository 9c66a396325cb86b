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
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/stop_ref.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/core.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/internal/ring/throwing.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {

template <typename Ring>
class BlockingRing : public RingCore<Ring> {
  using T = typename Ring::Item;

 public:
  using RingCore<Ring>::RingCore;

  template <std::convertible_to<T> U = T>
  bool push(U&& item, StopRef stop = {}) {
    return push_by(std::forward<U>(item), Deadline::never, stop);
  }

  template <std::convertible_to<T> U = T, Duration Span>
  [[nodiscard]] bool push_for(U&& item, const Span& timeout, StopRef stop = {}) {
    return push_by(std::forward<U>(item), [&] { return Deadline::after(timeout); }, stop);
  }

  template <std::convertible_to<T> U = T, TimePoint Time>
  [[nodiscard]] bool push_until(U&& item, const Time& deadline, StopRef stop = {}) {
    return push_by(std::forward<U>(item), [&] { return Deadline::at(deadline); }, stop);
  }

  std::optional<T> pop(StopRef stop = {}) noexcept(MovesSafely<T>) {
    return pop_by(Deadline::never, stop);
  }

  template <Duration Span>
  [[nodiscard]] std::optional<T> pop_for(const Span& timeout,
                                         StopRef stop = {}) noexcept(MovesSafely<T>) {
    return pop_by([&] { return Deadline::after(timeout); }, stop);
  }

  template <TimePoint Time>
  [[nodiscard]] std::optional<T> pop_until(const Time& deadline,
                                           StopRef stop = {}) noexcept(MovesSafely<T>) {
    return pop_by([&] { return Deadline::at(deadline); }, stop);
  }

  std::size_t push_many(std::span<T> items, StopRef stop = {}) noexcept(MovesSafely<T>) {
    return push_many_by(items, Deadline::never, stop);
  }

  template <Duration Span>
  [[nodiscard]] std::size_t push_many_for(std::span<T> items, const Span& timeout,
                                          StopRef stop = {}) noexcept(MovesSafely<T>) {
    return push_many_by(items, [&] { return Deadline::after(timeout); }, stop);
  }

  template <TimePoint Time>
  [[nodiscard]] std::size_t push_many_until(std::span<T> items, const Time& deadline,
                                            StopRef stop = {}) noexcept(MovesSafely<T>) {
    return push_many_by(items, [&] { return Deadline::at(deadline); }, stop);
  }

  template <std::output_iterator<T> Out>
  std::size_t pop_many(Out out, std::size_t most,
                       StopRef stop = {}) noexcept(WritesSafely<Out, T>) {
    return pop_many_by(out, most, Deadline::never, stop);
  }

  template <std::output_iterator<T> Out, Duration Span>
  std::size_t pop_many_for(Out out, std::size_t most, const Span& timeout,
                           StopRef stop = {}) noexcept(WritesSafely<Out, T>) {
    return pop_many_by(out, most, [&] { return Deadline::after(timeout); }, stop);
  }

  template <std::output_iterator<T> Out, TimePoint Time>
  std::size_t pop_many_until(Out out, std::size_t most, const Time& deadline,
                             StopRef stop = {}) noexcept(WritesSafely<Out, T>) {
    return pop_many_by(out, most, [&] { return Deadline::at(deadline); }, stop);
  }

  void close() noexcept {
    RingSleepers& sleepers = ring().sleepers();
    {
      const ScopedLock lock(sleepers.mutex);
      sleepers.announce_closing();
      ring().close();
    }
    // The queue may have been destroyed by now. These use only its address.
    sleepers.wake_all(RingSleepers::kConsumers);
    sleepers.wake_all(RingSleepers::kProducers);
    sleepers.wake_all(RingSleepers::kOverwriters);
  }

  [[nodiscard]] bool is_closed() const noexcept { return this->ring_.is_closed(); }
  [[nodiscard]] bool is_drained() const noexcept { return this->ring_.is_drained(); }

 private:
  template <typename>
  friend class PopSteps;
  template <typename>
  friend class PushSteps;

  Ring& ring() noexcept { return this->ring_; }

  // A waiter that must leave the last item or cell may sleep on it. Whoever has reserved it wakes
  // the next sleeper if it leaves anything.
  Readiness push_readiness(bool leaves_one) noexcept {
    return leaves_one && !ring().can_push(2) ? Readiness::kWait : ring().push_readiness();
  }

  Readiness pop_readiness(bool leaves_one) noexcept {
    return leaves_one && !ring().can_pop(2) ? Readiness::kWait : ring().pop_readiness();
  }

  // The deadline is a function, so that the clock is read only if there is a wait.
  template <typename U, typename MakeDeadline>
  bool push_by(U&& item, MakeDeadline deadline, StopRef stop) {
    if constexpr (CopiesFirst<T, U>) {
      return push_by(T(item), deadline, stop);
    } else {
      const auto try_push = [&](Caller caller) {
        return this->push_from(caller, std::forward<U>(item));
      };
      return this->push_from(Caller::kOrdinary, std::forward<U>(item)) ||
             wait_to_push(try_push, deadline(), stop);
    }
  }

  template <typename MakeDeadline>
  std::optional<T> pop_by(MakeDeadline deadline, StopRef stop) {
    std::optional<T> item;
    if (!this->pop_into(item, Caller::kOrdinary)) [[unlikely]] {
      wait_to_pop([&](Caller caller) { return this->pop_into(item, caller); }, deadline(), stop);
    }
    return item;
  }

  template <typename MakeDeadline>
  std::size_t push_many_by(std::span<T> items, MakeDeadline deadline, StopRef stop) {
    std::size_t pushed = this->push_some(items, Caller::kOrdinary);
    if (pushed == items.size()) return pushed;
    const auto try_push = [&](Caller caller) {
      const std::size_t more = this->push_some(items.subspan(pushed), caller);
      pushed += more;
      return more != 0;
    };
    const Deadline end = deadline();
    while (pushed != items.size() && wait_to_push(try_push, end, stop)) {
    }
    return pushed;
  }

  template <typename Out, typename MakeDeadline>
  std::size_t pop_many_by(Out& out, std::size_t most, MakeDeadline deadline, StopRef stop) {
    std::size_t popped = this->pop_some(out, most, Caller::kOrdinary);
    if (popped != 0) return popped;
    // Zero is the answer for a closed queue, so it must not also be the answer to this.
    if (most == 0) fatal("pop_many was asked to wait for at most 0 items");
    if constexpr (MovesSafely<T> && !WritesSafely<Out, T> && !AppendsToVector<Out, T>) {
      // The iterator may throw or block, so the wait must first give up its reservation and pass on
      // its wake. An item whose move may throw cannot go this way, since the extra move could lose
      // it.
      std::optional<T> item;
      wait_to_pop([&](Caller caller) { return this->pop_into(item, caller); }, deadline(), stop);
      if (!item) return 0;
      *out = std::move(*item);
      ++out;
      return 1 + this->pop_some(out, most - 1, Caller::kOrdinary);
    } else {
      const auto try_pop = [&](Caller caller) {
        return (popped = this->pop_some(out, most, caller)) != 0;
      };
      wait_to_pop(try_pop, deadline(), stop);
      return popped;
    }
  }

  PARKLOT_INTERNAL_NOINLINE bool wait_to_push(absl::FunctionRef<bool(Caller)> try_push,
                                              const Deadline& deadline, StopRef stop) {
    bool pushed = false;
    DeferredException thrown;
    const auto attempt = [&](Caller caller) {
      return thrown.run([&] { return pushed = try_push(caller); }) || is_closed();
    };
    const auto readiness = [this](bool leaves_one) { return push_readiness(leaves_one); };
    const auto can_do = [this](std::size_t count) { return ring().can_push(count); };
    wait({RingSleepers::kProducers, attempt, readiness}, can_do, deadline, stop);
    thrown.rethrow_if_any();
    return pushed;
  }

  template <typename TryPop>
  PARKLOT_INTERNAL_NOINLINE void wait_to_pop(TryPop try_pop, const Deadline& deadline,
                                             StopRef stop) {
    DeferredException thrown;
    const auto attempt = [&](Caller caller) {
      return thrown.run([&] { return try_pop(caller); }) || is_drained();
    };
    const auto readiness = [this](bool leaves_one) { return pop_readiness(leaves_one); };
    const auto can_do = [this](std::size_t count) { return ring().can_pop(count); };
    wait({RingSleepers::kConsumers, attempt, readiness}, can_do, deadline, stop);
    thrown.rethrow_if_any();
  }

  void wait(const RingSleepers::Task& task, absl::FunctionRef<bool(std::size_t)> can_do,
            const Deadline& deadline, StopRef stop) noexcept {
    auto& gap = task.side == RingSleepers::kProducers ? push_gap_ : pop_gap_;
    wait_within(deadline, stop, [&](WaitLimit& limit) {
      if (!limit.is_reached() && !RingSleepers::spin(task, gap, can_do))
        ring().sleepers().sleep(task, limit);
      return true;
    });
  }

  // How long each side stays away before its first poll. See RingSleepers::spin.
  Atomic<std::uintptr_t> push_gap_{0};
  Atomic<std::uintptr_t> pop_gap_{0};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_
