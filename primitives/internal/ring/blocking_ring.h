// The waiting operations of RingQueue and CompactRingQueue. ring_queue.h says what they promise,
// and sleepers.h how they wait.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_BLOCKING_RING_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/stop_token.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/ring/core.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot {
template <typename Queue>
class AsyncPop;
template <typename Queue>
class AsyncPush;
}  // namespace parklot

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
  friend class parklot::AsyncPop;
  template <typename>
  friend class parklot::AsyncPush;

  Ring& ring() noexcept { return this->ring_; }

  bool pop_or_find_drained(std::optional<T>& item) noexcept {
    return this->pop_into(item) || (ring().sleepers().may_be_closed() && ring().is_drained());
  }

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
      wait_to_pop(item, deadline(), stop);
    }
    return item;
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

  PARKLOT_INTERNAL_NOINLINE void wait_to_pop(std::optional<T>& item, const Deadline& deadline,
                                             const StopToken& stop) noexcept {
    const auto attempt = [&] { return pop_or_find_drained(item); };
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
