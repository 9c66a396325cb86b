// A thread that parks in a shared library is woken from the program.

#include <cstdio>
#include <mutex>
#include <thread>

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/sharing/process_block.h"
#include "parklot/primitives/mutex.h"
#include "platform/os.h"
#include "tests/support/watchdog.h"

int main() {
  monorepo::start_watchdog();
  if (monorepo::table() != &parklot::internal::process_block()) {
    std::puts("the program and its library each have a table");
    return 1;
  }

  const int key = 0;
  parklot::Mutex mutex;
  std::thread thread([&] { monorepo::park_then_lock(&key, mutex); });
  {
    const std::lock_guard lock(mutex);
    while (parklot::unpark_one(&key).unparked == 0) std::this_thread::yield();
  }
  thread.join();
}
