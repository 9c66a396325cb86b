// The waits for a Semaphore and an Event, cut into steps.
//
// A thread that waits for one thing runs `while (!attempt()) park(validate)`. An event loop and
// select() cannot stay inside such a loop, so each class in this folder offers its parts:
//
//   queue()        The queue to join. Only an RwLock's changes, in prepare().
//   attempt()      Tries to finish.
//   prepare()      Before each park. Returns the park token.
//   validate()     Under the queue's lock: whether to park.
//   on_wake(wake)  A wake has come with this token.
//   leave(done)    The wait is over. Passes on whatever it was woken for and has not used.
//   result(done)   What the user is told.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_STEPS_SIGNALS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_STEPS_SIGNALS_H_

#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/semaphore.h"

namespace parklot::internal {

class AcquireSteps {
 public:
  explicit AcquireSteps(Semaphore& semaphore) noexcept : semaphore_(&semaphore) {}

  [[nodiscard]] Key queue() const noexcept { return semaphore_->key(); }
  bool attempt() noexcept { return waiting_.has_permit || semaphore_->try_acquire(); }
  bool validate() noexcept { return semaphore_->mark_if_empty(); }
  void on_wake(Token /*wake*/) noexcept { was_woken_ = true; }

  Token prepare() noexcept {
    waiting_.is_starving = was_woken_ && patience_.is_exhausted();
    return waiting_.token();
  }

  void leave(bool done) const noexcept {
    if (done) return;
    if (waiting_.has_permit) {
      semaphore_->release();
    } else if (was_woken_) {
      unpark_one(queue());
    }
  }

  static bool result(bool done) noexcept { return done; }

 private:
  Semaphore* semaphore_;
  Semaphore::Waiting waiting_;
  Patience patience_;
  bool was_woken_ = false;
};

class EventSteps {
 public:
  explicit EventSteps(const Event& event) noexcept : event_(&event) {}

  [[nodiscard]] Key queue() const noexcept { return event_->key(); }
  [[nodiscard]] bool attempt() const noexcept { return was_set_ || event_->is_set(); }
  [[nodiscard]] Token prepare() const noexcept { return event_->prepare_to_park(); }

  bool validate() noexcept {
    const Event::Readiness readiness = event_->mark_if_unset();
    was_set_ = readiness == Event::Readiness::kIsSet;
    return readiness == Event::Readiness::kPark;
  }

  void on_wake(Token /*wake*/) noexcept { was_set_ = true; }
  static void leave(bool /*done*/) noexcept {}
  static bool result(bool done) noexcept { return done; }

 private:
  const Event* event_;
  bool was_set_ = false;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_STEPS_SIGNALS_H_
