// A wait for whichever of several operations can be done first. primitives/select.h is the
// interface.
//
// Each case of the select has a CaseWaiter, which is a Waiter of its own, and the thread has one
// inbox (inbox.h) for them all. It goes round these steps until an attempt succeeds:
//
//   1. Attempt each case. The first that succeeds is selected.
//   2. Put each case's waiter in its queue. If one's validate() refuses, skip the next step.
//   3. Sleep until a waker posts one of the waiters.
//   4. Take the others out again. Those that a waker has picked meanwhile arrive through the inbox.
//
// Only the thread itself makes attempts, one at a time, so exactly one operation is done. But it
// may have used up wakes for the others, which other waiters need. Each case's leave() passes those
// on. No attempt is made while a waiter is queued, so none can receive a wake that leave() does not
// know of.
//
// The attempts are made in a random order, except that a case that has been woken goes first. So a
// case that is ready is not passed over for ever.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECTION_H_
#define PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECTION_H_

#include <span>

#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// primitives/internal/steps/signals.h describes the functions. A case has only one queue.
class PARKLOT_INTERNAL_API CaseWaiter : private Waiter {
 public:
  [[nodiscard]] virtual Key queue() const noexcept = 0;
  virtual bool attempt() noexcept = 0;
  virtual Token prepare() noexcept = 0;
  virtual bool validate() noexcept = 0;
  virtual void on_wake(Token wake) noexcept = 0;
  virtual void leave(bool done) noexcept = 0;

 protected:
  CaseWaiter() noexcept = default;
  ~CaseWaiter() = default;

 private:
  friend class Selection;

  bool is_out_ = false;  // In its queue, or on its way to the inbox.
  bool was_woken_ = false;
};

class PARKLOT_INTERNAL_API Selection {
 public:
  // It reorders `waiters`.
  explicit Selection(std::span<CaseWaiter*> waiters) noexcept;

  // Attempts each case once. Returns the one that succeeded, or null.
  CaseWaiter* attempt() noexcept;

  // The same, after a failed attempt(), but waits. Null at the limit.
  CaseWaiter* wait(WaitLimit& limit) noexcept;

 private:
  bool join_queues(Inbox& inbox, const Deadline& deadline) noexcept;
  void leave_queues(Inbox& inbox) noexcept;
  void take_in(Waiter* posted) noexcept;

  std::span<CaseWaiter*> waiters_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECTION_H_
