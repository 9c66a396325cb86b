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
//   leave    Its first thread ends by pthread_exit, and another then acts as the server. It has an
//            io_uring with a kernel thread, if the kernel allows.
//   exhaust  It has such an io_uring, and ends by pthread_exit when it can open no more files.
//   breed    As a server, it forks all the time. Each child waits in wait_in_child() and must end.
//            It must inherit no descriptor that stays open across exec, nor a stream to seek in.
#include <fcntl.h>
#include <linux/io_uring.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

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

constexpr int kOwnFile = 64;  // The descriptors below this one are free for the listener.

void live_as_child() {
  for (int file = STDERR_FILENO + 1; file < kOwnFile; ++file) {
    require(fcntl(file, F_GETFD) != 0, "every descriptor to close on exec");
    dup2(kOwnFile, file);
  }
  hold_up(wait_in_child);
}

void breed() {
  constexpr off_t kOffset = 100'000;
  dup2(open("data", O_RDWR | O_CREAT | O_CLOEXEC, 0600), kOwnFile);
  lseek(kOwnFile, kOffset, SEEK_SET);
  for (int file = STDERR_FILENO + 1; file < kOwnFile; ++file) close(file);
  // With these, many forks come while the listener reads the maps.
  for (int i = 0; i < 4000; ++i) {
    require(mmap(nullptr, 1, i % 2 == 0 ? PROT_NONE : PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1,
                 0) != MAP_FAILED,
            "a mapping");
  }
  announce();
  while (!is_told_to_stop()) {
    require(succeeds_in_child(live_as_child), "a child to end well");
    require(lseek(kOwnFile, 0, SEEK_CUR) == kOffset, "a child's exit to leave its files alone");
  }
}

class SpacedDigits : public std::numpunct<char> {
 protected:
  char do_thousands_sep() const override { return ' '; }
  std::string do_grouping() const override { return "\3"; }
};

void start_kernel_thread() {
  io_uring_params ring = {};
  ring.flags = IORING_SETUP_SQPOLL;
  if (syscall(SYS_io_uring_setup, 1, &ring) < 0) std::puts("Skipped the io_uring: it is refused");
}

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
  if (mode == "exhaust") {
    start_kernel_thread();
    const rlimit none = {};
    require(setrlimit(RLIMIT_NOFILE, &none) == 0, "a limit on descriptors");
    pthread_exit(nullptr);
  }
  if (mode == "leave") {
    start_kernel_thread();
    std::thread([first = pthread_self()] {
      pthread_join(first, nullptr);
      run_until_told();
    }).detach();
    pthread_exit(nullptr);
  }
}
