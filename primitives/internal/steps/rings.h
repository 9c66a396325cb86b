// The waits of a RingQueue or a CompactRingQueue, cut into the steps that signals.h describes. Both
// are also done when they find the queue closed, and when moving the item throws. result() then
// throws that exception.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_STEPS_RINGS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_STEPS_RINGS_H_

#include <memory>
#include <optional>
#include <utility>

#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/ring/sleepers.h"
#include "parklot/primitives/internal/ring/throwing.h"

namespace parklot::internal {

template <typename Queue>
class PopSteps {
  using T = typename Queue::value_type;

  auto readiness() noexcept {
    return [this](bool leaves_one) { return queue_->pop_readiness(leaves_one); };
  }

 public:
  explicit PopSteps(Queue& queue) noexcept
      : queue_(&queue),
        wait_(queue.ring().sleepers(), RingSleepers::kConsumers,
              RingSleepers::Reserves::kTentatively) {}

  [[nodiscard]] Key queue() const noexcept { return wait_.key(); }

  bool attempt() noexcept {
    const auto pop = [this] { return queue_->pop_into(item_, wait_.caller()); };
    return thrown_.run(pop) || queue_->is_drained();
  }

  void only_try() noexcept { wait_.only_try(); }
  Token prepare() noexcept { return wait_.prepare(); }
  bool validate() noexcept { return wait_.validate(readiness()); }
  void on_wake(Token wake) noexcept { wait_.on_wake(wake); }
  void leave(bool /*done*/) noexcept { wait_.leave(readiness()); }

  // A reference, because each further move is one that might throw.
  std::optional<T>&& result(bool /*done*/) noexcept(MovesSafely<T>) {
    if constexpr (!MovesSafely<T>) thrown_.rethrow_if_any();
    return std::move(item_);
  }

 private:
  Queue* queue_;
  RingSleepers::Wait wait_;
  std::optional<T> item_;
  DeferredException thrown_;
};

template <typename Queue>
class PushSteps {
  using T = typename Queue::value_type;

  auto readiness() noexcept {
    return [this](bool leaves_one) { return queue_->push_readiness(leaves_one); };
  }

 public:
  PushSteps(Queue& queue, T& item) noexcept
      : queue_(&queue),
        wait_(queue.ring().sleepers(), RingSleepers::kProducers,
              RingSleepers::Reserves::kTentatively),
        item_(std::addressof(item)) {}

  [[nodiscard]] Key queue() const noexcept { return wait_.key(); }

  bool attempt() noexcept {
    const auto push = [this] {
      return pushed_ = queue_->push_from(wait_.caller(), std::move(*item_));
    };
    return thrown_.run(push) || queue_->is_closed();
  }

  void only_try() noexcept { wait_.only_try(); }
  Token prepare() noexcept { return wait_.prepare(); }
  bool validate() noexcept { return wait_.validate(readiness()); }
  void on_wake(Token wake) noexcept { wait_.on_wake(wake); }
  void leave(bool /*done*/) noexcept { wait_.leave(readiness()); }

  [[nodiscard]] bool result(bool /*done*/) const noexcept(MovesSafely<T>) {
    if constexpr (!MovesSafely<T>) thrown_.rethrow_if_any();
    return pushed_;
  }

 private:
  Queue* queue_;
  RingSleepers::Wait wait_;
  T* item_;
  bool pushed_ = false;
  DeferredException thrown_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_STEPS_RINGS_H_
