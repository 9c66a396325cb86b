#include "parklot/primitives/internal/ring/sleepers.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/ring/tuning.h"
#include "parklot/primitives/scoped_lock.h"

namespace parklot::internal {
namespace {

constexpr Token kAsWaker = 1;

std::uint8_t short_fork_epoch() { return static_cast<std::uint8_t>(fork_epoch()); }

}  // namespace

Key RingSleepers::key(Sides side) const noexcept {
  if (side == kOverwriters) return {this, KeyKind::kRingOverwriter};
  return {this, side == kConsumers ? KeyKind::kRingConsumer : KeyKind::kRingProducer};
}

void RingSleepers::wake(Sides side) noexcept {
  unpark_one(key(side), [&](UnparkResult result) {
    flags_.fetch_and(static_cast<Sides>(~side), kSeqCst);
    return result.more_waiters ? kAsWaker : 0;
  });
}

void RingSleepers::wake_each(Sides sides) noexcept {
  for (const Sides side : {kConsumers, kProducers, kOverwriters}) {
    if ((sides & side) != 0) wake(side);
  }
}

void RingSleepers::wake_all(Sides side) const noexcept { unpark_all(key(side)); }

void RingSleepers::note_hot_finish() const noexcept { note_uncontended_release(this); }

void RingSleepers::outwait_mutex() noexcept { const ScopedLock lock(mutex); }

// Relaxed throughout: the queues of all sides have one lock, which is held here and by any thread
// that decides to sleep on account of a reservation.
void RingSleepers::reserve(Sides bit) noexcept {
  if (const std::uint8_t epoch = short_fork_epoch(); fork_epoch_.load(kRelaxed) != epoch) {
    flags_.fetch_and(static_cast<Sides>(~reserved(kConsumers | kProducers)), kRelaxed);
    fork_epoch_.store(epoch, kRelaxed);
  }
  flags_.fetch_or(bit, kRelaxed);
}

// Relaxed: see reserve().
bool RingSleepers::reservations_count() const noexcept {
  return !is_closing() && fork_epoch_.load(kRelaxed) == short_fork_epoch();
}

Readiness RingSleepers::Wait::announce(Look readiness) noexcept {
  sleepers_->flags_.fetch_or(side_, kSeqCst);
  return readiness(sleepers_->must_leave_one(side_, caller()));
}

Token RingSleepers::Wait::prepare() noexcept {
  // Overwriters wait for no item and no room, so they have nothing to reserve.
  if (std::exchange(was_woken_, false) && side_ != kOverwriters) {
    is_starving_ = is_starving_ || !is_designated_ || patience_.is_exhausted();
  }
  // An overwriter may be waiting for an open push or an open pop, and its look at the ring does not
  // cover both. So it always takes the pin.
  if ((needs_pin_ || side_ == kOverwriters) && !pin_.has_value()) pin_.emplace(sleepers_);
  return 0;
}

bool RingSleepers::Wait::validate(Look readiness) noexcept {
  if (is_starving_) {
    sleepers_->reserve(reserved_bit_);
    has_reserved_ = true;
  }
  const Readiness ahead = announce(readiness);
  needs_pin_ = ahead == Readiness::kInFlight;
  return ahead == Readiness::kWait || (needs_pin_ && pin_.has_value());
}

void RingSleepers::Wait::on_wake(Token wake) noexcept {
  is_designated_ |= wake == kAsWaker;
  caller_ = Caller::kEntitled;
  was_woken_ = true;
}

bool RingSleepers::Wait::drop_reservation() noexcept {
  if (!std::exchange(has_reserved_, false)) return false;
  // Sequentially consistent, like the announce() of a thread that may sleep on account of the bit.
  // Either that thread finds it clear, or it has looked before leave() wakes the next sleeper.
  sleepers_->flags_.fetch_and(static_cast<Sides>(~reserved_bit_), kSeqCst);
  is_designated_ = true;
  return true;
}

void RingSleepers::Wait::leave(Look readiness) noexcept {
  drop_reservation();
  if (is_designated_ && announce(readiness) != Readiness::kWait) sleepers_->wake(side_);
  pin_.reset();
}

bool RingSleepers::spin(const Task& task, Atomic<std::uintptr_t>& gap,
                        absl::FunctionRef<bool(std::size_t)> can_do) noexcept {
  // Relaxed: any value of the gap will do.
  const auto away = static_cast<Nanos>(gap.load(kRelaxed));
  if (away != 0) stay_away(away);
  const auto attempt = [&task] { return task.attempt(Caller::kOrdinary); };
  const bool ended = attempt() || spin_for_wake(attempt);

  // Staying away pays only if the other side is fast enough to be slowed by our polls. Where two
  // threads exchange a request and a reply, no batch ever builds up, so the gap shrinks to zero.
  const Nanos longer = std::clamp(2 * away, tuning::kShortestRingGap, tuning::kLongestRingGap);
  const auto batch = static_cast<std::size_t>(longer / tuning::kRingGapPerItem);
  const Nanos shorter = away > tuning::kShortestRingGap ? away / 2 : 0;
  const Nanos next = ended && can_do(batch) ? longer : shorter;
  if (next != away) gap.store(static_cast<std::uintptr_t>(next), kRelaxed);
  return ended;
}

void RingSleepers::finish(const Task& task) noexcept {
  if (spin_until([&task] { return task.attempt(Caller::kOrdinary); }, Deadline::never())) return;
  WaitLimit limit(Deadline::never());
  sleep(task, limit);
}

void RingSleepers::sleep(const Task& task, WaitLimit& limit) noexcept {
  Wait wait(*this, task.side, Reserves::kFirmly);
  ParkOptions options{.deadline = limit.deadline(), .spin = false};
  const auto validate = [&] { return wait.validate(task.readiness); };
  do {
    options.token = wait.prepare();
    const ParkResult result = lot::park(key(task.side), validate, options, limit.sleeper());
    if (result.status == ParkStatus::kTimedOut) {
      // Another thread may just have been refused an item on our account. We take it, so that the
      // refusal was true.
      if (wait.drop_reservation()) task.attempt(wait.caller());
      break;
    }
    if (result.status == ParkStatus::kUnparked) {
      options.at_front = true;
      wait.on_wake(result.token);
    }
  } while (!task.attempt(wait.caller()));
  wait.leave(task.readiness);
}

}  // namespace parklot::internal
