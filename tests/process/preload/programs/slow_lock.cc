// Waits once for a std::mutex, in wait_for_ledger(). With an argument it then forks, and the child
// waits in wait_in_child().
#include <cstdlib>
#include <mutex>

#include "parklot/tests/process/preload/posix.h"

std::mutex ledger;

[[gnu::noinline]] void wait_for_ledger() { const std::lock_guard lock(ledger); }

[[gnu::noinline]] void wait_in_child() {
  const std::lock_guard lock(ledger);
  getpid();  // Keeps the compiler from merging the two functions.
}

namespace {

void hold_up(void (*waiter)()) {
  std::unique_lock lock(ledger);
  const parklot::test::Thread thread(waiter);
  thread.await_asleep();
  // A shorter wait might not be among the profile's samples.
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
  lock.unlock();
}

}  // namespace

int main(int argc, char** /*argv*/) {
  hold_up(wait_for_ledger);
  if (argc == 1) return 0;
  const pid_t child = parklot::test::start_child([] {
    hold_up(wait_in_child);
    std::exit(0);  // NOLINT(concurrency-mt-unsafe)
  });
  return parklot::test::succeeds(child) ? 0 : 1;
}
