// A pthread_cond_t that holds a Condition.
//
// glibc still initializes and destroys it. The first wait decides whose it is: ours if it is
// private to the process and the mutex is ours, and else glibc's. A later wait with one of glibc's
// mutexes gives it to glibc too. A wait on one of glibc's conditions gives the mutex away
// (posix_mutex.h). So each wait is wholly ours or wholly glibc's.
#ifndef PARKLOT_TOOLS_PRELOAD_POSIX_CONDITION_H_
#define PARKLOT_TOOLS_PRELOAD_POSIX_CONDITION_H_

#include <pthread.h>

#include <ctime>
#include <optional>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tools/preload/condition.h"
#include "parklot/tools/preload/glibc.h"
#include "parklot/tools/preload/posix_mutex.h"

namespace parklot::internal::preload {

// A view of the object. Each public function returns what the pthread function of its name does.
class PARKLOT_INTERNAL_HIDDEN PosixCondition {
 public:
  explicit PosixCondition(pthread_cond_t* raw) : raw_(raw) {}

  [[nodiscard]] int signal() const { return notify(/*all=*/false); }
  [[nodiscard]] int broadcast() const { return notify(/*all=*/true); }

  [[nodiscard]] int wait(pthread_mutex_t* mutex) const;
  [[nodiscard]] int timedwait(pthread_mutex_t* mutex, const timespec* time) const;
  [[nodiscard]] int clockwait(pthread_mutex_t* mutex, clockid_t clock, const timespec* time) const;

 private:
  [[nodiscard]] Condition& condition() const { return reinterpret_cast<Condition&>(*raw_); }

  [[nodiscard]] int notify(bool all) const {
    const Condition::State state = condition().state();
    if (state.is_ours()) return state.may_have_waiters() ? notify_slow(*this, state, all) : 0;
    if (state.is_unused()) return 0;
    return all ? glibc.cond_broadcast(raw_) : glibc.cond_signal(raw_);
  }

  static int notify_slow(PosixCondition self, Condition::State state, bool all);

  // The clock that the condition was made with, or Alarm::kNone if it cannot be ours.
  [[nodiscard]] Alarm::Clock own_clock() const;

  // Waits and returns the result, or else readies both objects for a wait in glibc. `time` is on
  // `clock`, or on the condition's own if that is Alarm::kNone.
  [[nodiscard]] std::optional<int> try_wait(PosixMutex mutex, Alarm::Clock clock,
                                            const timespec* time) const;
  [[nodiscard]] std::optional<int> wait_in_lot(PosixMutex mutex, Alarm::Clock own,
                                               const Deadline& deadline) const;
  void give_away() const;

  pthread_cond_t* raw_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_POSIX_CONDITION_H_
