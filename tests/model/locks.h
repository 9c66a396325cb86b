// Cases that every exclusive lock must pass.
#ifndef PARKLOT_TESTS_MODEL_LOCKS_H_
#define PARKLOT_TESTS_MODEL_LOCKS_H_

#include <mutex>

#include "parklot/tests/model/case.h"

namespace parklot::model {

// A lock and what it guards. It must end free.
template <typename Lock>
struct Locked {
  Lock& lock = make_in_bucket<Lock>(0);
  Section section;

  void pass() {
    const std::lock_guard guard(lock);
    section.pass();
  }

  void pass_or_time_out() {
    if (!lock.try_lock_for(kTimeout)) return;
    section.pass();
    lock.unlock();
  }

  ~Locked() { check(lock.try_lock(), "the lock did not end free"); }
};

template <typename Lock, int kRounds = 1>
struct Contends : Locked<Lock> {
  void run(int /*thread*/) {
    for (int round = 0; round < kRounds; ++round) this->pass();
  }
};

// Thread 0 unlocks once the others are parked. Thread 1 may time out, and must strand nobody.
template <typename Lock>
struct GivesUp : Locked<Lock> {
  GivesUp() { this->lock.lock(); }
  void run(int thread) {
    if (thread == 0) {
      let_others_run();
      this->lock.unlock();
      this->pass();
    } else if (thread == 1) {
      this->pass_or_time_out();
    } else {
      this->pass();
    }
  }
};

// Thread 1 comes back after a timeout, to see what an unlock that found nobody has left.
template <typename Lock>
struct TimesOut : Locked<Lock> {
  void run(int thread) {
    if (thread == 0 || !this->lock.try_lock_for(kTimeout)) return this->pass();
    this->section.pass();
    this->lock.unlock();
  }
};

// The last user frees the lock, perhaps while an earlier unlock has not returned.
template <typename Lock, int kUsers, auto kUnlock = &Lock::unlock>
struct LastUserFrees {
  Lock* lock = new Lock;
  Plain<int> users{kUsers};
  void run(int /*thread*/) {
    lock->lock();
    users = users - 1;
    const bool last = users == 0;
    (lock->*kUnlock)();
    if (last) delete lock;
  }
};

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_LOCKS_H_
