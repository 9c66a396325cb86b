#include "parklot/parking/internal/async/loop.h"

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/ticker.h"

namespace parklot::internal {

// ---- AsyncOperation

AsyncOperation::AsyncOperation(AsyncLoop& loop, Key queue, const AsyncOptions& options,
                               WatchStop watch) noexcept
    : loop_(&loop), deadline_(options.deadline), stop_(options.stop.token()), watch_stop_(watch) {
  set_first_queue(queue);
  inbox = &loop.inbox_;
  has_deadline = !deadline_.is_never();
}

void AsyncOperation::set_first_queue(Key queue) noexcept {
  key = queue;
  bucket.store(bucket_of(queue.address()), kRelaxed);
}

bool AsyncOperation::finish_at_once() noexcept {
  if (status_ != AsyncStatus::kNotStarted || stop_.stop_requested()) return false;
  if (!loop_->budget_.has_room() || !attempt()) return false;
  loop_->budget_.spend();
  status_ = AsyncStatus::kDone;
  return true;
}

void AsyncOperation::begin() noexcept {
  if (status_ != AsyncStatus::kNotStarted) fatal("an asynchronous wait was started twice");
  status_ = AsyncStatus::kPending;
  ++loop_->pending_;
  parked_at = steady_now();
  if (stop_.stop_possible()) watch_stop_(*this, true);
  has_expired_ = deadline_.expired();
  if (!has_expired_) {
    loop_->set_timer(*this, /*tick=*/0);
    park_or_get_ready();
  } else if (tries_by_validating()) {
    park_or_get_ready();
    leave_queue();
  } else {
    get_ready();
  }
}

// Runs on the thread that requests the stop. If the operation is not queued just now, it is ready
// or soon will be, and sees the request in its next step or when it tries to park.
void AsyncOperation::OnStop::operator()() const noexcept {
  const auto has_left = [this](const void*, bool) { operation->withdrawn_by_stop_ = true; };
  lot::evict(*operation, 0, [] { return true; }, has_left);
}

void AsyncOperation::park_or_get_ready() noexcept {
  token = prepare();
  const auto still_wanted = [this] { return !stop_.stop_requested() && validate(); };
  is_parked_ = lot::enqueue(*this, still_wanted, was_woken_) != lot::Place::kNone;
  if (is_parked_) {
    move_to_end_of(loop_->parked_);
    if (const Nanos span = tick(); span != 0) loop_->set_timer(*this, span);
  } else {
    get_ready();
  }
}

void AsyncOperation::get_ready() noexcept {
  // There is no need to ring if a dispatch is running, or if another ready operation has rung.
  const bool is_expected = loop_->is_dispatching_ || loop_->ready_.first() != nullptr;
  is_parked_ = false;
  move_to_end_of(loop_->ready_);
  if (!is_expected) loop_->doorbell_->ring();
}

// If a waker has got there first, the waiter comes back through the inbox.
void AsyncOperation::leave_queue() noexcept {
  if (is_parked_ && lot::withdraw(*this, [](const void*, bool) {})) get_ready();
}

void AsyncOperation::cancel() noexcept {
  if (status_ != AsyncStatus::kPending) return;
  is_cancelled_ = true;
  leave_queue();
}

void AsyncOperation::abandon() noexcept {
  if (status_ != AsyncStatus::kPending) return;
  leave_queue();
  // Still parked means that a waker has picked us. It posts us as soon as it has unlocked the
  // queue.
  while (is_parked_) loop_->take_in(loop_->inbox_.await_and_collect());
  end(AsyncStatus::kCancelled);
}

void AsyncOperation::step() noexcept {
  if (is_cancelled_ || stop_.stop_requested()) {
    end(AsyncStatus::kCancelled);
  } else if (attempt()) {
    end(AsyncStatus::kDone);
  } else if (has_expired_) {
    end(AsyncStatus::kTimedOut);
  } else {
    park_or_get_ready();
    return;
  }
  report();
}

void AsyncOperation::end(AsyncStatus status) noexcept {
  status_ = status;
  if (on_stop_.has_value()) watch_stop_(*this, false);
  if (timers_ != nullptr) std::exchange(timers_, nullptr)->erase(timer_);
  unlink();
  --loop_->pending_;
  leave(status == AsyncStatus::kDone);
}

// ---- AsyncLoop

AsyncLoop::AsyncLoop(Doorbell& doorbell) noexcept
    : doorbell_(&doorbell),
      inbox_([](void* context) { static_cast<Doorbell*>(context)->ring(); }, &doorbell) {}

AsyncLoop::~AsyncLoop() {
  if (is_dispatching_) fatal("an AsyncPort was destroyed from one of its own callbacks");
  while (pending_ != 0) first_of(parked_.first() != nullptr ? parked_ : ready_)->abandon();
}

AsyncOperation* AsyncLoop::first_of(const ListLink& list) noexcept {
  return static_cast<AsyncOperation*>(list.first());
}

void AsyncLoop::take_in(Waiter* posted) noexcept {
  while (posted != nullptr) {
    auto* operation = static_cast<AsyncOperation*>(posted);
    posted = posted->next;
    if (!operation->withdrawn_by_stop_) {
      operation->was_woken_ = true;
      operation->on_wake(operation->token);
    }
    operation->get_ready();
  }
}

void AsyncLoop::dispatch() noexcept {
  if (std::exchange(is_dispatching_, true))
    fatal("an AsyncPort was dispatched from its own callback");
  take_in(inbox_.collect());
  expire(Alarm::kSteady);
  expire(Alarm::kWall);
  // Those that are ready now get their step in any case. Waits that their callbacks start, and that
  // can finish at once, must fit the budget.
  budget_.refill();
  std::size_t owed = ready_.count_others();
  while (AsyncOperation* operation = first_of(ready_)) {
    if (owed != 0) {
      --owed;
    } else if (budget_.has_room()) {
      budget_.spend();
    } else {
      break;
    }
    operation->step();
  }
  budget_.refill();
  is_dispatching_ = false;
  if (ready_.first() != nullptr) doorbell_->ring();
}

void AsyncLoop::cancel_all() noexcept {
  for (ListLink* list : {&ready_, &parked_}) {
    ListLink visited;
    while (AsyncOperation* operation = first_of(*list)) operation->move_to_end_of(visited);
    while (AsyncOperation* operation = first_of(visited)) {
      operation->move_to_end_of(*list);
      operation->cancel();
    }
  }
}

AsyncOperation::Timers& AsyncLoop::timers_of(Alarm::Clock clock) noexcept {
  return timers_[clock == Alarm::kWall ? 1 : 0];
}

// For the operation's deadline or its next tick, whichever comes first. It replaces any other.
void AsyncLoop::set_timer(AsyncOperation& operation, Nanos tick) noexcept {
  if (operation.timers_ != nullptr)
    std::exchange(operation.timers_, nullptr)->erase(operation.timer_);
  const Alarm alarm = alarm_within(operation.deadline_, tick);
  if (alarm.clock == Alarm::kNone) return;
  auto& timers = timers_of(alarm.clock);
  operation.timers_ = &timers;
  operation.timer_ = timers.emplace(alarm.time, &operation);
  if (operation.timer_ == timers.begin()) doorbell_->set_alarm(alarm);
}

void AsyncLoop::expire(Alarm::Clock clock) noexcept {
  auto& timers = timers_of(clock);
  if (timers.empty()) return;
  const Nanos now = clock == Alarm::kWall ? wall_now() : steady_now();
  while (!timers.empty() && timers.begin()->first <= now) {
    AsyncOperation& operation = *timers.extract(timers.begin()).mapped();
    operation.timers_ = nullptr;
    // A steady timer may be a tick, or only an estimate of a user's own clock. So ask the deadline,
    // and set a new timer if it has not come. Do not ask the wall clock again. If it had just been
    // set back, the new timer would still be before `now`, and this loop would spin until the clock
    // caught up.
    operation.has_expired_ = clock == Alarm::kWall || operation.deadline_.expired();
    if (operation.has_expired_) {
      operation.leave_queue();
    } else {
      set_timer(operation, operation.tick());
    }
  }
  if (!timers.empty()) doorbell_->set_alarm({clock, timers.begin()->first});
}

}  // namespace parklot::internal
