// A program that knows nothing of the diagnostics. Its argument picks how it waits.
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string_view>

#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/mutex.h"

using namespace std::chrono_literals;

constinit parklot::Mutex held;

// A wait that times out counts like any other, and needs no second thread.
[[gnu::always_inline]] inline void wait_in_vain(std::chrono::microseconds time) {
  if (held.try_lock_for(time)) std::abort();
}

[[gnu::noinline]] void update_ledger() { wait_in_vain(20ms); }
[[gnu::noinline]] void in_child() { wait_in_vain(20ms); }
[[gnu::noinline]] void before_main() { wait_in_vain(20ms); }
[[gnu::noinline]] void after_main() { wait_in_vain(20ms); }

[[gnu::noinline]] void release_ledger() {
  held.unlock();
  held.lock();
}

[[gnu::noinline]] void sit_idle() {
  parklot::Mutex mutex;
  parklot::Condvar condvar;
  std::unique_lock lock(mutex);
  condvar.wait_for(lock, 5ms);
}

// Each `path` gives a different stack. The stores differ so that the two calls are not merged.
[[gnu::noinline]] void branch(unsigned path, int depth) {
  [[maybe_unused]] static volatile int turns = 0;
  if (depth == 0) {
    parklot::internal::hook_state().observers.contention.load()(&held, nullptr, 0, 1'000'000);
    turns = 0;
  } else if (path % 2 == 0) {
    branch(path / 2, depth - 1);
    turns = 1;
  } else {
    branch(path / 2, depth - 1);
    turns = 2;
  }
}

struct Lifetime {
  Lifetime() {
    alarm(50);
    held.lock();
    before_main();
  }
  ~Lifetime() { after_main(); }
} const lifetime;

int main(int argc, char** argv) {
  const std::string_view mode = argc > 1 ? argv[1] : "";
  update_ledger();
  sit_idle();
  if (mode == "chdir" && chdir("/") != 0) return 1;
  if (mode == "overflow") {
    for (unsigned path = 0; path < 5000; ++path) branch(path, 13);
  }
  if (mode == "release") release_ledger();
  if (mode == "fork") {
    if (fork() == 0) {
      in_child();
      return 0;
    }
    // The parent writes no profile, so any that is there is the child's.
    int status = -1;
    wait(&status);
    _exit(status == 0 ? 0 : 1);
  }
  std::puts("finished");
}
