// For tests that know only POSIX, and so run on glibc and under the preload alike.
#ifndef PARKLOT_TESTS_PROCESS_PRELOAD_POSIX_H_
#define PARKLOT_TESTS_PROCESS_PRELOAD_POSIX_H_

#include <pthread.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <csignal>
#include <ctime>
#include <fstream>
#include <functional>
#include <string>
#include <thread>
#include <utility>

#include "parklot/tests/process/require.h"

namespace parklot::test {

inline void lock(pthread_mutex_t& mutex) { require(pthread_mutex_lock(&mutex) == 0, "a lock"); }

inline void unlock(pthread_mutex_t& mutex) {
  require(pthread_mutex_unlock(&mutex) == 0, "an unlock");
}

// The watchdog ends the test if the state never comes.
template <typename Predicate>
void await_state(Predicate reached) {
  while (!reached()) std::this_thread::sleep_for(std::chrono::microseconds(100));
}

inline timespec from_now(clockid_t clock, std::chrono::nanoseconds span) {
  timespec time{};
  clock_gettime(clock, &time);
  const long nanos = time.tv_nsec + span.count();
  return {time.tv_sec + nanos / 1'000'000'000, nanos % 1'000'000'000};
}

inline bool has_passed(clockid_t clock, const timespec& time) {
  const timespec now = from_now(clock, {});
  return std::pair(now.tv_sec, now.tv_nsec) >= std::pair(time.tv_sec, time.tv_nsec);
}

struct MutexKind {
  const char* name;
  int type = PTHREAD_MUTEX_DEFAULT;
  int sharing = PTHREAD_PROCESS_PRIVATE;
  int robustness = PTHREAD_MUTEX_STALLED;
  int protocol = PTHREAD_PRIO_NONE;
};

inline constexpr MutexKind kPlainKinds[] = {
    {"default"}, {"normal", PTHREAD_MUTEX_NORMAL}, {"adaptive", PTHREAD_MUTEX_ADAPTIVE_NP}};

inline constexpr MutexKind kOtherKinds[] = {
    {"recursive", PTHREAD_MUTEX_RECURSIVE},
    {"errorcheck", PTHREAD_MUTEX_ERRORCHECK},
    {.name = "shared", .sharing = PTHREAD_PROCESS_SHARED},
    {.name = "robust", .robustness = PTHREAD_MUTEX_ROBUST},
    {.name = "inheriting", .protocol = PTHREAD_PRIO_INHERIT}};

inline void initialize(pthread_mutex_t& mutex, const MutexKind& kind) {
  pthread_mutexattr_t attributes;
  pthread_mutexattr_init(&attributes);
  // glibc marks a mutex whose type has been set, even to the default.
  if (std::string(kind.name) != "default") pthread_mutexattr_settype(&attributes, kind.type);
  pthread_mutexattr_setpshared(&attributes, kind.sharing);
  pthread_mutexattr_setrobust(&attributes, kind.robustness);
  pthread_mutexattr_setprotocol(&attributes, kind.protocol);
  require(pthread_mutex_init(&mutex, &attributes) == 0, "a mutex of kind", kind.name);
}

inline void initialize(pthread_cond_t& condition, clockid_t clock,
                       int sharing = PTHREAD_PROCESS_PRIVATE) {
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
  pthread_condattr_setclock(&attributes, clock);
  pthread_condattr_setpshared(&attributes, sharing);
  require(pthread_cond_init(&condition, &attributes) == 0, "a condition");
}

inline void initialize(pthread_rwlock_t& lock, int preference) {
  pthread_rwlockattr_t attributes;
  pthread_rwlockattr_init(&attributes);
  pthread_rwlockattr_setkind_np(&attributes, preference);
  require(pthread_rwlock_init(&lock, &attributes) == 0, "a read-write lock");
}

inline void handle(void (*handler)(int), int signal = SIGUSR1, int flags = 0) {
  struct sigaction action = {};
  action.sa_flags = flags;
  action.sa_handler = handler;
  sigaction(signal, &action, nullptr);
}

// Unlike a std::thread, it may be cancelled.
class Thread {
 public:
  explicit Thread(std::function<void()> body) : body_(std::move(body)) {
    const auto run = [](void* argument) -> void* {
      auto& self = *static_cast<Thread*>(argument);
      self.id_ = gettid();
      self.body_();
      return nullptr;
    };
    require(pthread_create(&handle_, nullptr, run, this) == 0, "a thread");
  }
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread() {
    if (!is_joined_) join();
  }

  [[nodiscard]] pthread_t handle() const { return handle_; }

  // Whether it sleeps on a futex, which these tests' threads do only in the call under test.
  [[nodiscard]] bool is_asleep() const {
    long call = -1;
    std::ifstream("/proc/self/task/" + std::to_string(id_) + "/syscall") >> call;
    return call == SYS_futex;
  }

  void await_asleep() const {
    await_state([this] { return is_asleep(); });
  }

  // Whether it was cancelled.
  bool join() {
    void* result = nullptr;
    require(pthread_join(handle_, &result) == 0, "a join");
    is_joined_ = true;
    return result == PTHREAD_CANCELED;
  }

 private:
  std::function<void()> body_;
  pthread_t handle_{};
  std::atomic<pid_t> id_ = 0;
  bool is_joined_ = false;
};

// A count of tickets behind a mutex and a condition.
struct Tickets {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
  int count = 0;

  void take() {
    lock(mutex);
    while (count == 0) require(pthread_cond_wait(&condition, &mutex) == 0, "a wait");
    --count;
    unlock(mutex);
  }

  void add(int tickets) {
    lock(mutex);
    count += tickets;
    tickets == 1 ? pthread_cond_signal(&condition) : pthread_cond_broadcast(&condition);
    unlock(mutex);
  }
};

// Two threads that each call play() take turns. Most of their waits are short, and so end while the
// preload polls. Each wait is made once, so a spurious wake-up fails the test.
struct Rally {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
  int turn = 0;

  void play(int side, int rounds, int (*signal)(pthread_cond_t*) = pthread_cond_signal) {
    for (int round = 0; round < rounds; ++round) {
      lock(mutex);
      if (turn % 2 != side) require(pthread_cond_wait(&condition, &mutex) == 0, "a wait");
      require(turn++ % 2 == side, "no spurious wake-up");
      signal(&condition);
      unlock(mutex);
    }
  }
};

// Runs `body` in a forked child, and returns its id.
template <typename Body>
pid_t start_child(Body body) {
  const pid_t child = fork();
  require(child >= 0, "a fork");
  if (child != 0) return child;
  alarm(kPatienceSeconds);
  body();
  _exit(0);
}

inline bool succeeds(pid_t child) {
  int status = -1;
  return waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_PRELOAD_POSIX_H_
