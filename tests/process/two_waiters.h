// A wait in which the holder, too, is a new thread. For tests that put limits on each thread.
#ifndef PARKLOT_TESTS_PROCESS_TWO_WAITERS_H_
#define PARKLOT_TESTS_PROCESS_TWO_WAITERS_H_

#include <atomic>

#include "absl/functional/function_ref.h"
#include "parklot/tests/process/waits.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

// Thread 0 holds a new object until threads 1 and 2 are blocked on it. Each calls `before` with its
// number just before it releases or waits, and `after` when it has done so.
inline void release_two_waiters(const Wait& wait, absl::FunctionRef<void(int)> before,
                                absl::FunctionRef<void()> after) {
  void* object = wait.create();
  std::atomic<bool> held = false;
  run_threads(3, [&](int index) {
    if (index == 0) {
      wait.hold_during(object, [&] {
        held = true;
        wait.await_blocked(object, 2);
        before(index);
      });
    } else {
      await([&] { return held.load(); });
      before(index);
      wait.wait(object);
    }
    after();
  });
  wait.destroy(object);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_TWO_WAITERS_H_
