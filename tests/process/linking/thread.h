// Threads on pthreads alone, because there is no C++ library to link against under musl.
#ifndef PARKLOT_TESTS_PROCESS_LINKING_THREAD_H_
#define PARKLOT_TESTS_PROCESS_LINKING_THREAD_H_

#include <pthread.h>

#include <ctime>

#include "parklot/tests/process/require.h"

namespace parklot::test {

// Runs `body()`. The destructor waits for it.
template <typename Body>
class Thread {
 public:
  explicit Thread(Body body) : body_(body) {
    require(pthread_create(&thread_, nullptr, run, this) == 0, "a thread to start");
  }
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread() { pthread_join(thread_, nullptr); }

 private:
  static void* run(void* self) {
    static_cast<Thread*>(self)->body_();
    return nullptr;
  }

  Body body_;
  pthread_t thread_{};
};

// Returns once `reached()` is true. If it never is, the lane's watchdog ends the program.
template <typename Predicate>
void poll_until(Predicate reached) {
  // A sleep and not a yield, which on a busy machine gives away a whole time slice.
  const timespec moment = {.tv_sec = 0, .tv_nsec = 50'000};
  while (!reached()) nanosleep(&moment, nullptr);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_LINKING_THREAD_H_
