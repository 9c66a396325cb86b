// A forked child can use the locks that its thread held, whoever was waiting for them.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <mutex>
#include <thread>
#include <vector>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/waits.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

using internal::KeyKind;

// Shorter than the parent's patience, so that the parent can say which child hung.
void watch_child() { alarm(kPatienceSeconds - 10); }

void reap(pid_t child, const char* subject) {
  int status = -1;
  require(child > 0 && waitpid(child, &status, 0) == child && status == 0,
          "the child to succeed after", subject);
}

// Threads that keep taking queue locks and parking all over the table. Once started they do not
// allocate: AddressSanitizer's heap is not safe against fork.
class Traffic {
 public:
  Traffic() {
    for (std::thread& thread : threads_) thread = std::thread([this] { run(); });
    await([this] { return started_ == threads_.size(); });
  }

  ~Traffic() {
    done_ = true;
    for (std::thread& thread : threads_) thread.join();
  }

 private:
  void run() {
    ++started_;
    while (!done_) {
      for (char& key : keys_) unpark_one(&key);
      std::unique_lock guard(mutex_);
      condvar_.notify_one();
      condvar_.wait_for(guard, std::chrono::microseconds(50));
    }
  }

  std::array<char, 1024> keys_{};
  Mutex mutex_;
  Condvar condvar_;
  std::atomic<std::size_t> started_ = 0;
  std::atomic<bool> done_ = false;
  std::array<std::thread, 2> threads_;
};

void fork_with_waiters(const Wait& wait) {
  void* object = wait.create();
  const auto waiter = [&] { wait.wait(object); };
  std::array<std::thread, 2> waiters;
  pid_t child = -1;
  wait.hold_during(object, [&] {
    for (std::thread& thread : waiters) thread = std::thread(waiter);
    wait.await_blocked(object, waiters.size());
    child = fork();
    if (child == 0) watch_child();
  });
  if (child == 0) {
    wait.rearm(object);
    block_and_release(wait, object, 3, waiter, [] {});
    _exit(0);
  }
  for (std::thread& thread : waiters) thread.join();
  reap(child, wait.name);
  wait.destroy(object);
}

// A fair unlock must not give the lock to a thread that the child does not have.
void release_in_child(Mutex& mutex) {
  mutex.unlock_fair();
  require(mutex.try_lock(), "a free lock in the child");
  mutex.unlock();
}

void contend_in_child(Mutex& mutex) {
  mutex.lock();
  std::thread waiter([&] { const std::lock_guard guard(mutex); });
  await_parked({&mutex, KeyKind::kMutex}, 1);
  mutex.unlock();
  waiter.join();
}

void child_waits_with_another_mutex() {
  Mutex first;
  Mutex second;
  Condvar condvar;
  std::thread waiter([&] {
    std::unique_lock guard(first);
    condvar.wait(guard);
  });
  await_parked({&condvar, KeyKind::kCondvar}, 1);
  const pid_t child = fork();
  if (child == 0) {
    watch_child();
    std::unique_lock guard(second);
    require(condvar.wait_for(guard, std::chrono::milliseconds(1)) == std::cv_status::timeout &&
                !condvar.notify_one(),
            "an empty Condvar in the child");
    _exit(0);
  }
  require(condvar.notify_one(), "the parent to keep its waiter");
  waiter.join();
  reap(child, "a Condvar wait with another mutex");
}

// What an allocator does: lock before a fork, and unlock on both sides. At the moment of the fork
// the lock has a waiter, and a third thread holds the lock of its queue.
struct Handlers {
  enum Step { kOff, kArmed, kLocked, kWaiterParked, kQueueHeld, kForked };

  Mutex mutex;
  std::atomic<Step> step = kOff;

  Key key() { return {&mutex, KeyKind::kMutex}; }
  void await_step(Step wanted) {
    await([&] { return step >= wanted; });
  }

  void prepare() {
    if (step == kOff) return;
    mutex.lock();
    step = kLocked;
    await_parked(key(), 1);
    step = kWaiterParked;
    await_step(kQueueHeld);
  }
  void in_parent() {
    if (step == kOff) return;
    step = kForked;
    mutex.unlock();
  }
  void in_child() {
    if (step == kOff) return;
    watch_child();
    release_in_child(mutex);
  }

  void fork_through(const char* subject) {
    step = kArmed;
    std::thread waiter([this] {
      await_step(kLocked);
      const std::lock_guard guard(mutex);
    });
    std::thread queue_holder([this] {
      await_step(kWaiterParked);
      unpark_filter(
          key(), [](Token) { return FilterOp::kStop; },
          [this](UnparkResult) {
            step = kQueueHeld;
            await_step(kForked);
            return Token{0};
          });
    });
    const pid_t child = fork();
    if (child == 0) {
      contend_in_child(mutex);
      _exit(0);
    }
    waiter.join();
    queue_holder.join();
    step = kOff;
    reap(child, subject);
  }
};

constinit Handlers early;
constinit Handlers late;

template <Handlers& kHandlers>
void register_handlers() {
  require(pthread_atfork([] { kHandlers.prepare(); }, [] { kHandlers.in_parent(); },
                         [] { kHandlers.in_child(); }) == 0,
          "to register fork handlers");
}

// Runs ahead of every constructor, so in the child these handlers run ahead of parklot's.
[[gnu::used, gnu::section(".preinit_array")]] void (*register_early)() = register_handlers<early>;

void concurrent_forks() {
  constexpr int kForkers = 4;
  std::array<Mutex, kForkers> mutexes;
  std::atomic<int> ready = 0;
  std::atomic<int> finished = 0;
  run_threads(kForkers, [&](int index) {
    Mutex& mutex = mutexes[static_cast<std::size_t>(index)];
    mutex.lock();
    std::thread waiter([&] { const std::lock_guard guard(mutex); });
    await_parked({&mutex, KeyKind::kMutex}, 1);
    // No thread starts or ends, and so none allocates, while another forks.
    ++ready;
    await([&] { return ready == kForkers; });
    for (int i = 0; i < 10; ++i) {
      const pid_t child = fork();
      if (child == 0) {
        watch_child();
        release_in_child(mutex);
        contend_in_child(mutex);
        _exit(0);
      }
      reap(child, "concurrent forks");
      require(parked_on({&mutex, KeyKind::kMutex}) == 1, "the parent to keep its waiter");
    }
    ++finished;
    await([&] { return finished == kForkers; });
    mutex.unlock();
    waiter.join();
  });
}

void run() {
  register_handlers<late>();
  const Traffic traffic;
  for (const Wait& wait : every_wait()) {
    fork_with_waiters(wait);
    // The watchdog is for a hang, so its time must not shrink as the table grows.
    alarm(kPatienceSeconds);
  }
  child_waits_with_another_mutex();
  early.fork_through("handlers registered before parklot's");
  late.fork_through("handlers registered after parklot's");
  concurrent_forks();
}

}  // namespace
}  // namespace parklot::test

int main() {
  alarm(parklot::test::kPatienceSeconds);
  parklot::test::run();
}
