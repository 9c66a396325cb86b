// An unpark that chooses its waiter without holding the queue's lock, so that the choice may run a
// user's code, however long that takes and whatever locks it needs.
//
// The caller must be the only thread that can join the queue or wake from it, for example because
// both need a lock that it holds. Then all that can still change the queue is a waiter that leaves
// at its deadline, and a survey puts that off:
//
//   survey                                    a waiter whose deadline has passed
//     under the queue's lock:                   under the queue's lock:
//       mark the queue as surveyed                if the queue is surveyed:
//     look at the waiters, and pick one             mark itself as wanting to leave
//     under the queue's lock:                     else:
//       clear the mark                              leave
//       take out the picked waiter, and         if it has not left, wait for its signal
//       those that want to leave
//     wake the latter, with the token 0
//
// The picked waiter is woken in a separate step, so that the caller can first release its lock.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_MUTEX_SURVEY_H_
#define PARKLOT_PRIMITIVES_INTERNAL_MUTEX_SURVEY_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "parklot/parking/internal/lot/bucket.h"
#include "parklot/parking/internal/lot/token.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/mutex/watch.h"

namespace parklot::internal {

// Every waiter of a queue that is surveyed must be one of these.
struct SurveyedWaiter : Waiter {
  explicit SurveyedWaiter(ConditionRef condition) noexcept;

  ConditionRef is_ready;
  // The queue's lock guards these. The first two are meaningful only in the front waiter.
  Plain<bool> is_surveyed{false};
  Plain<bool> has_leavers{false};
  Plain<bool> wants_to_leave{false};
};

class Survey {
 public:
  // One that has looked at nobody.
  Survey() noexcept = default;
  // Picks the first waiter whose `is_ready` is true. It is called through `ask`.
  Survey(Key key, absl::FunctionRef<bool(ConditionRef)> ask) noexcept;
  Survey(const Survey&) = delete;
  Survey& operator=(const Survey&) = delete;

  [[nodiscard]] bool has_picked() const noexcept { return picked_.size() != 0; }

  // The park token of the picked waiter, or zero if there is none.
  [[nodiscard]] Token token() const noexcept { return token_; }

  // If false, the queue is empty. If true, those in it may have left since.
  [[nodiscard]] bool more_waiters() const noexcept { return more_waiters_; }

  // Wakes the picked waiter, if there is one. Until then it cannot leave, even at its deadline.
  void wake(Token token) const noexcept;

 private:
  std::uint32_t bucket_ = 0;
  lot::Batch picked_;
  Token token_ = 0;
  bool more_waiters_ = false;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_MUTEX_SURVEY_H_
