#include "parklot/primitives/internal/ring/sleepers.h"

#include <algorithm>
#include <utility>

#include "parklot/parking/internal/heat.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/parking_lot.h"

namespace parklot::internal {
namespace {

constexpr Token kWithDuty = 1;

}  // namespace

Key RingSleepers::key(Sides side) const noexcept {
  if (side == kOverwriters) return {this, KeyKind::kRingOverwriter};
  return {this, side == kConsumers ? KeyKind::kRingConsumer : KeyKind::kRingProducer};
}

void RingSleepers::wake(Sides sides) noexcept {
  for (const Sides side : {kConsumers, kProducers, kOverwriters}) {
    if ((sides & side) == 0) continue;
    bool first = true;
    const auto pick = [&](Token) {
      return std::exchange(first, false) || side == kOverwriters ? FilterOp::kUnpark
                                                                 : FilterOp::kStop;
    };
    unpark_filter(key(side), pick, [&](UnparkResult result) {
      flags_.fetch_and(static_cast<Sides>(~side), kSeqCst);
      return result.more_waiters ? kWithDuty : 0;
    });
  }
}

void RingSleepers::wake_all(Sides side) const noexcept { unpark_all(key(side)); }

Outlook RingSleepers::Sleeper::announce(absl::FunctionRef<Outlook()> outlook) noexcept {
  sleepers_->flags_.fetch_or(side_, kSeqCst);
  return outlook();
}

Token RingSleepers::Sleeper::prepare() noexcept {
  // An overwriter may be waiting for an open push or an open pop, and its outlook does not cover
  // both. So it always takes the pin.
  if ((needs_pin_ || side_ == kOverwriters) && !pin_.has_value()) pin_.emplace(sleepers_);
  return 0;
}

bool RingSleepers::Sleeper::validate(absl::FunctionRef<Outlook()> outlook) noexcept {
  const Outlook ahead = announce(outlook);
  needs_pin_ = ahead == Outlook::kInFlight;
  return ahead == Outlook::kWait || (needs_pin_ && pin_.has_value());
}

void RingSleepers::Sleeper::on_wake(Token wake) noexcept { has_duty_ |= wake == kWithDuty; }

void RingSleepers::Sleeper::leave(absl::FunctionRef<Outlook()> outlook) noexcept {
  if (has_duty_ && announce(outlook) != Outlook::kWait) sleepers_->wake(side_);
  pin_.reset();
}

bool RingSleepers::spin(const Task& task, Atomic<std::uintptr_t>& gap,
                        absl::FunctionRef<bool(std::size_t)> can_do) noexcept {
  // Relaxed: any value of the gap will do.
  const auto away = static_cast<Nanos>(gap.load(kRelaxed));
  if (away != 0) stay_away(away);
  const bool ended = task.attempt() || spin_for_wake(task.attempt);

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
  if (!spin_until(task.attempt, Deadline::never())) sleep(task, Deadline::never());
}

void RingSleepers::sleep(const Task& task, const Deadline& deadline) noexcept {
  Sleeper sleeper(*this, task.side);
  ParkOptions options{.deadline = deadline, .spin = false};
  bool stopped = false;
  const auto validate = [&] {
    stopped = task.stop_requested();
    return !stopped && sleeper.validate(task.outlook);
  };
  do {
    options.token = sleeper.prepare();
    const ParkResult result = park(key(task.side), validate, options);
    if (stopped || result.status == ParkStatus::kTimedOut) break;
    options.at_front |= result.status == ParkStatus::kUnparked;
    sleeper.on_wake(result.token);
  } while (!task.attempt());
  sleeper.leave(task.outlook);
}

}  // namespace parklot::internal
