// What a fork leaves in the table, or in a Condvar, misleads nobody in the child. An argument
// chooses one scenario by its name.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string_view>
#include <thread>
#include <utility>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/heat.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

using Pair = PairLock<int>;

const char* scenario = "";

// Steps for fork handlers that are registered ahead of parklot's. So the first runs after any
// handler of parklot's in the parent, and the second before any in the child.
const std::function<void()>* last_in_parent = nullptr;
const std::function<void()>* first_in_child = nullptr;

void register_handlers() {
  const auto before = [] {
    if (last_in_parent != nullptr) (*last_in_parent)();
  };
  const auto in_child = [] {
    alarm(10);
    if (first_in_child != nullptr) (*first_in_child)();
  };
  require(pthread_atfork(before, nullptr, in_child) == 0, "to register fork handlers");
}

[[gnu::used, gnu::section(".preinit_array")]] void (*register_early)() = register_handlers;

void reap(pid_t child) {
  int status = -1;
  require(child > 0 && waitpid(child, &status, 0) == child && status == 0, "the child to pass",
          scenario);
}

void in_a_child(const std::function<void()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    body();
    _exit(0);
  }
  last_in_parent = first_in_child = nullptr;
  reap(child);
}

// A thread that has called `begin` when the constructor returns, and calls `end` at the end.
class Bystander {
 public:
  Bystander(const std::function<void()>& begin, const std::function<void()>& end)
      : thread_([this, begin, end] {
          begin();
          step_ = 1;
          await([this] { return step_ == 2; });
          end();
        }) {
    await([this] { return step_ == 1; });
  }

  ~Bystander() {
    step_ = 2;
    thread_.join();
  }

 private:
  std::atomic<int> step_ = 0;
  std::thread thread_;
};

bool can_write(RwLock& lock) { return std::unique_lock(lock, std::try_to_lock).owns_lock(); }

void read_by_slot(RwLock& lock) {
  begin_read(lock, Way::kBySlot);
  require(counted_readers(lock) == 0, "a read by slot in", scenario);
}

void flag_pinned_by_another_thread() {
  if (!process_fence_enabled()) return;
  Mutex mutex;
  {
    std::optional<internal::HeatPin> pin;
    const Bystander waiter([&] { pin.emplace(&mutex); }, [&] { pin.reset(); });
    use_until(mutex, internal::Heat::kPinned);
    in_a_child([&] {
      use_until(mutex, internal::Heat::kCold);
      require(pins_on(mutex) == 0, "the child to have no pins");
    });
    require(heat_of(mutex) == internal::Heat::kPinned, "the parent's flag to stay pinned");
  }
  use_until(mutex, internal::Heat::kCold);
}

void early_thread_reads() {
  RwLock lock;
  std::optional<Bystander> reader;
  const std::function<void()> start_reader = [&] {
    reader.emplace([&] { begin_read(lock, Way::kBySlot); }, [&] { lock.unlock_shared(); });
  };
  first_in_child = &start_reader;
  in_a_child([&] {
    require(!can_write(lock), "the new thread's read to last");
    reader.reset();
    require(can_write(lock), "the new thread's read to end");
  });
}

void early_thread_repairs() {
  RwLock lock;
  read_by_slot(lock);
  const std::function<void()> use_the_lot = [] { std::thread([] { unpark_one(nullptr); }).join(); };
  first_in_child = &use_the_lot;
  const auto check_and_end = [&] {
    require(!can_write(lock), "the forking thread's read to last");
    lock.unlock_shared();
    require(can_write(lock), "the forking thread's read to end");
  };
  in_a_child(check_and_end);
  check_and_end();
}

// As when that thread has moved its std::shared_lock to the one that forks.
void read_of_another_thread() {
  RwLock lock;
  const Bystander reader([&] { read_by_slot(lock); }, [&] { lock.unlock_shared(); });
  in_a_child([&] {
    require(!can_write(lock), "the other thread's read to last");
    lock.unlock_shared();
    require(can_write(lock), "the other thread's read to end");
  });
}

void use_anew(RwLock& lock) {
  std::construct_at(&lock);
  prime(lock);
  const std::lock_guard writing(lock);
}

void rw_lock_constructed_anew() {
  RwLock lock;
  read_by_slot(lock);
  in_a_child([&] { use_anew(lock); });
  lock.unlock_shared();
  require(can_write(lock), "the parent's read to end");
}

// Zero bytes are a new lock too, and its first reader may be any thread.
void rw_lock_zeroed() {
  RwLock lock;
  read_by_slot(lock);
  in_a_child([&] {
    std::memset(static_cast<void*>(&lock), 0, sizeof lock);
    std::thread([&] { prime(lock); }).join();
    prime(lock);
    require(can_write(lock), "the new lock to be free");
  });
  lock.unlock_shared();
}

void rw_lock_read_by_a_handler_and_constructed_anew() {
  RwLock lock;
  prime(lock);
  const std::function<void()> read = [&] { lock.lock_shared(); };
  const std::function<void()> renew = [&] { use_anew(lock); };
  last_in_parent = &read;
  first_in_child = &renew;
  in_a_child([&] { require(can_write(lock), "the new lock to be free"); });
  lock.unlock_shared();
  require(can_write(lock), "the parent's read to end");
}

void pair_guard_of_another_thread() {
  Pair pair(1);
  std::optional<Pair::ReadGuard> guard;
  std::thread([&] { guard.emplace(pair.read()); }).join();
  in_a_child([&] {
    pair.store(2);
    if (const auto second = pair.try_write()) *second = 3;
    require(**guard == 1, "the guard's value to stay");
    guard.reset();
    pair.store(3);
  });
}

void pair_lock_constructed_anew() {
  Pair pair(1);
  std::optional<Pair::ReadGuard> theirs;
  const Bystander reader([&] { theirs.emplace(pair.read()); }, [&] { theirs.reset(); });
  const Pair::ReadGuard ours = pair.read();
  in_a_child([&] {
    std::construct_at(&pair, 2);
    for (int value = 3; value < 6; ++value) pair.store(value);
    require(*pair.read() == 5, "the last value");
  });
}

void condvar_whose_mutex_is_freed() {
  void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  require(page != MAP_FAILED, "a page");
  Mutex& mutex = *std::construct_at(static_cast<Mutex*>(page));
  Condvar condvar;
  std::thread waiter([&] {
    std::unique_lock guard(mutex);
    condvar.wait(guard);
  });
  await_parked({&condvar, internal::KeyKind::kCondvar}, 1);
  for (const bool all : {false, true}) {
    in_a_child([&] {
      munmap(page, 1);
      require(all ? condvar.notify_all() == 0 : !condvar.notify_one(), "no waiter in the child");
    });
  }
  require(condvar.notify_one(), "the parent to keep its waiter");
  waiter.join();
  munmap(page, 1);
}

// The system call alone, as in _Fork.
void fork_without_handlers() {
  // On a page of its own, so that the test does not do parklot's job for it.
  void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const bool kernel_tells = internal::zero_in_forked_children(page);
  munmap(page, 1);
  if (!kernel_tells) {
    std::puts("Skipped fork_without_handlers: here only handlers can tell a child of a fork");
    return;
  }
  Mutex mutex;
  mutex.lock();
  std::thread waiter([&] { const std::lock_guard guard(mutex); });
  await_parked({&mutex, internal::KeyKind::kMutex}, 1);
  const auto child = static_cast<pid_t>(syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0));
  if (child == 0) {
    mutex.unlock_fair();
    _exit(mutex.try_lock() ? 0 : 1);
  }
  reap(child);
  mutex.unlock();
  waiter.join();
}

// At the priority of parklot's own constructors, and linked ahead of them.
[[gnu::constructor(101)]] void before_parklot_starts() {
  alarm(kPatienceSeconds);
  fork_without_handlers();
}

constexpr auto kScenarios = std::to_array<std::pair<const char*, void (*)()>>({
    {"early_thread_reads", early_thread_reads},
    {"early_thread_repairs", early_thread_repairs},
    {"read_of_another_thread", read_of_another_thread},
    {"rw_lock_constructed_anew", rw_lock_constructed_anew},
    {"rw_lock_zeroed", rw_lock_zeroed},
    {"rw_lock_read_by_a_handler", rw_lock_read_by_a_handler_and_constructed_anew},
    {"pair_guard_of_another_thread", pair_guard_of_another_thread},
    {"pair_lock_constructed_anew", pair_lock_constructed_anew},
    {"condvar_whose_mutex_is_freed", condvar_whose_mutex_is_freed},
    {"flag_pinned_by_another_thread", flag_pinned_by_another_thread},
    {"fork_without_handlers", fork_without_handlers},
});

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  namespace test = parklot::test;
  alarm(test::kPatienceSeconds);
  for (const auto& [name, run] : test::kScenarios) {
    if (argc > 1 && std::string_view(argv[1]) != name) continue;
    test::scenario = name;
    run();
  }
  test::require(*test::scenario != '\0', "the name of a scenario");
}
