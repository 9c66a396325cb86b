// Waits once for a std::mutex, in wait_for_ledger(), behind hold_ledger(). The argument may ask for
// more:
//   fork     A child then waits in wait_in_child().
//   serve    It forks, and the child clears its environment and descriptors and does the above.
//            It then writes its id to the file `ready`, and runs until the file is gone.
//   idle     Its holder lets go by waiting on a condition.
//   close    It closes standard error in an exit handler.
//   move     It changes its directory.
//   upgrade  It renames the file `upgrade.so` to `libslow.so`.
//   french   It sets a global locale that groups digits with spaces.
//   reuse    It closes standard error, and opens the file `data` in its place.
//   stay     It acts as the server itself.
//   leave    Its first thread ends by pthread_exit, and another then acts as the server.
//   breed    As a server, it forks all the time. Each child waits in wait_in_child() and must end.
#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <locale>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>

#include "parklot/tests/process/preload/posix.h"

std::mutex ledger;

[[gnu::noinline]] void wait_for_ledger() { const std::lock_guard lock(ledger); }

[[gnu::noinline]] void wait_in_child() {
  const std::lock_guard lock(ledger);
  getpid();  // Keeps the compiler from merging the two functions.
}

using Waiter = std::optional<parklot::test::Thread>;

[[gnu::noinline]] void start_waiter(Waiter& waiter, void (*wait)()) noexcept {
  waiter.emplace(wait).await_asleep();
  // A shorter wait might not be among the profile's samples.
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

// Its unlock is a tail call, so it has no frame by then.
[[gnu::noinline]] void hold_ledger(Waiter& waiter, void (*wait)()) {
  const std::lock_guard lock(ledger);
  start_waiter(waiter, wait);
}

[[gnu::noinline]] void hold_then_idle(Waiter& waiter) {
  std::unique_lock lock(ledger);
  start_waiter(waiter, wait_for_ledger);
  pthread_cond_t never = PTHREAD_COND_INITIALIZER;
  const timespec past = {1, 0};
  pthread_cond_timedwait(&never, ledger.native_handle(), &past);
  // Any later release is another function's.
  lock.release();
}

namespace {

using parklot::test::require;

void hold_up(void (*wait)()) {
  Waiter waiter;
  hold_ledger(waiter, wait);
}

void hold_up_until_idle() {
  Waiter waiter;
  hold_then_idle(waiter);
  ledger.unlock();
}

void announce() { std::ofstream("ready") << getpid() << '\n'; }

bool is_told_to_stop() { return access("ready", F_OK) != 0; }

void run_until_told() {
  announce();
  parklot::test::await_state(is_told_to_stop);
}

void serve() {
  clearenv();  // NOLINT(concurrency-mt-unsafe)
  close_range(STDERR_FILENO + 1, ~0U, 0);
  hold_up(wait_for_ledger);
  run_until_told();
}

bool succeeds_in_child(void (*body)()) {
  return parklot::test::succeeds(parklot::test::start_child([body] {
    body();
    std::exit(0);  // NOLINT(concurrency-mt-unsafe)
  }));
}

void breed() {
  announce();
  while (!is_told_to_stop()) {
    require(succeeds_in_child([] { hold_up(wait_in_child); }), "a child to end well");
  }
}

class SpacedDigits : public std::numpunct<char> {
 protected:
  char do_thousands_sep() const override { return ' '; }
  std::string do_grouping() const override { return "\3"; }
};

}  // namespace

int main(int argc, char** argv) {
  const std::string_view mode = argc > 1 ? argv[1] : "";
  if (mode == "serve") return succeeds_in_child(serve) ? 0 : 1;
  mode == "idle" ? hold_up_until_idle() : hold_up(wait_for_ledger);
  if (mode == "fork") return succeeds_in_child([] { hold_up(wait_in_child); }) ? 0 : 1;
  if (mode == "close") return std::atexit([] { close(STDERR_FILENO); });
  if (mode == "move") return chdir("/");
  if (mode == "upgrade") return std::rename("upgrade.so", "libslow.so");
  if (mode == "reuse") return std::freopen("data", "w", stderr) != nullptr ? 0 : 1;
  if (mode == "french") std::locale::global(std::locale(std::locale(), new SpacedDigits));
  if (mode == "breed") breed();
  if (mode == "stay") run_until_told();
  if (mode == "leave") {
    std::thread([first = pthread_self()] {
      pthread_join(first, nullptr);
      run_until_told();
    }).detach();
    pthread_exit(nullptr);
  }
  return 0;
}
