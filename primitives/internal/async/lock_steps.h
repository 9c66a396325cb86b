// The waits for a Mutex and an RwLock, cut into the steps that ../steps/signals.h describes.
//
// They follow the waits of mutex.cc and ../rw/, but never spin. Unlike a thread, they ask for a
// hand-off only when their patience has run out, because a lock that is handed to one of them
// stands idle until its event loop runs.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_ASYNC_LOCK_STEPS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_ASYNC_LOCK_STEPS_H_

#include <cstdint>
#include <optional>

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"
#include "parklot/primitives/internal/fairness/patience.h"
#include "parklot/primitives/internal/rw/word.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::internal {

class PARKLOT_INTERNAL_API MutexSteps {
 public:
  MutexSteps(Mutex& mutex, HoldMode /*exclusive*/) noexcept : mutex_(&mutex) {}

  [[nodiscard]] Key queue() const noexcept { return Mutex::key(mutex_); }
  bool attempt() noexcept;
  Token prepare() noexcept;
  bool validate() noexcept;
  void on_wake(Token wake) noexcept;
  void leave(bool done) noexcept;
  [[nodiscard]] bool result(bool done) const noexcept {
    return events::after_try_lock(queue(), done);
  }

 private:
  Mutex* mutex_;
  std::optional<HeatPin> pin_;
  Patience patience_;
  Token wake_ = Mutex::kRetry;
  bool has_lost_ = false;
  bool is_starving_ = false;
};

// A read is a counted one, and is done once it is past the gate. A write must then drain, and keeps
// the gate meanwhile.
class PARKLOT_INTERNAL_API RwLockSteps {
 public:
  RwLockSteps(RwLock& lock, HoldMode mode) noexcept : word_(&lock.word_), mode_(mode) {}

  [[nodiscard]] Key queue() const noexcept;
  bool attempt() noexcept;
  Token prepare() noexcept;
  bool validate() noexcept;
  void on_wake(Token wake) noexcept;
  Nanos tick() noexcept;
  void leave(bool done) noexcept;

  [[nodiscard]] bool result(bool done) const noexcept {
    return events::after_try_lock(word_->key(), done, mode_);
  }

 private:
  [[nodiscard]] RwWord::Role role() const noexcept {
    return mode_ == HoldMode::kShared ? RwWord::kToRead : RwWord::kToWrite;
  }

  RwWord* word_;
  HoldMode mode_;
  bool may_wait_ = false;  // From its first prepare() on.
  bool is_past_gate_ = false;
  bool has_lost_ = false;
  bool is_starving_ = false;
  bool is_designated_ = false;
  std::optional<HeatPin> pin_;
  RwWord::Phases phases_;
  Patience patience_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_ASYNC_LOCK_STEPS_H_
