// thread_exit.h on POSIX, by the destructor of a pthread key. windows.cc has its own.
//
// A process has only so many keys, and a plugin may be loaded any number of times. So the key
// exists only while some thread has a task. This file has no lock of its own, which a forked child
// could find held. Nor does it call the loader, whose lock's holder may be waiting for this thread.
#ifndef _WIN32

#include "parklot/platform/internal/thread_exit.h"

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <utility>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/os/unloading.h"

namespace parklot::internal {
namespace {

constexpr const char* kNoExitKey = "notify_all_at_thread_exit could not get a pthread key";

// The key in the low half, and its number of users in the high half. Zero if it has none. Each copy
// of the library has its own.
constinit std::atomic<std::uint64_t> exit_key{0};
constexpr std::uint64_t kOneKeyUser = std::uint64_t{1} << 32;

pthread_key_t key_in(std::uint64_t state) { return narrow<pthread_key_t>(state % kOneKeyUser); }

// Returns the state, or zero if there is no key to use.
std::uint64_t begin_using_exit_key() {
  std::uint64_t state = exit_key.load();
  while (state != 0 && !exit_key.compare_exchange_weak(state, state + kOneKeyUser)) {
  }
  return state;
}

void end_using_exit_key() {
  std::uint64_t state = exit_key.load();
  const auto is_last = [&state] { return state / kOneKeyUser == 1; };
  while (!exit_key.compare_exchange_weak(state, is_last() ? 0 : state - kOneKeyUser)) {
  }
  if (is_last()) pthread_key_delete(key_in(state));
}

void run_exit_tasks(ExitTask* task) {
  while (task != nullptr) {
    ExitTask* next = task->next;
    end_using_exit_key();
    task->run(task);
    task = next;
  }
}

// Some C++ runtimes destroy thread_local objects from a key of their own, which may come after
// ours. So the tasks are put off until the second round of destructors.
void destroy_exit_key_value(void* value) {
  auto* newest = static_cast<ExitTask*>(value);
  const bool is_due = std::exchange(newest->is_due, true);
  if (!is_due && pthread_setspecific(key_in(exit_key.load()), newest) == 0) return;
  hold_off_unloading();
  run_exit_tasks(newest);
}

pthread_key_t find_or_make_exit_key() {
  for (;;) {
    std::uint64_t state = begin_using_exit_key();
    if (state != 0) return key_in(state);
    pthread_key_t key{};
    if (pthread_key_create(&key, destroy_exit_key_value) != 0) {
      // Another thread may have just taken the last key, for the same purpose.
      if (exit_key.load() == 0) fatal(kNoExitKey);
      continue;
    }
    // On Android a key is a negative int.
    if (exit_key.compare_exchange_strong(state, kOneKeyUser + narrow<std::uint32_t>(key)))
      return key;
    pthread_key_delete(key);
  }
}

constinit std::atomic<bool> has_exit_handler{false};

// exit() runs no key's destructor. A task that a later handler adds registers this anew.
void run_own_tasks_at_exit() {
  has_exit_handler = false;
  const std::uint64_t state = begin_using_exit_key();
  if (state == 0) return;
  auto* newest = static_cast<ExitTask*>(pthread_getspecific(key_in(state)));
  pthread_setspecific(key_in(state), nullptr);
  end_using_exit_key();
  run_exit_tasks(newest);
}

}  // namespace

void at_thread_exit(ExitTask& task) noexcept {
  const KeepErrno keep;
  if (!has_exit_handler.exchange(true) && std::atexit(run_own_tasks_at_exit) != 0) {
    fatal("notify_all_at_thread_exit could not register a handler for exit()");
  }
  const pthread_key_t key = find_or_make_exit_key();
  task.next = static_cast<ExitTask*>(pthread_getspecific(key));
  if (pthread_setspecific(key, &task) != 0) fatal(kNoExitKey);
}

}  // namespace parklot::internal

#endif  // _WIN32
