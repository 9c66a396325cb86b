// Uses each of the opt-in targets.

#include <poll.h>

#include <mutex>

#include "parklot/parking/absl_time.h"
#include "parklot/parking/async_port.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/semaphore.h"

int main() {
  parklot::Semaphore empty(0);
  if (empty.try_acquire_for(absl::Milliseconds(1))) return 1;

  // Without a ring, so that it also runs where a sandbox refuses io_uring.
  parklot::AsyncPort port;
  parklot::Mutex mutex;
  bool locked = false;
  parklot::AsyncLock wait(port, mutex);
  mutex.lock();
  wait.start([&](std::unique_lock<parklot::Mutex> lock) { locked = lock.owns_lock(); });
  // The diagnostics see the wait only if they share its table.
  const bool seen = parklot::parked_threads().size() == 1;
  mutex.unlock();
  while (port.pending() != 0) {
    pollfd wake{.fd = port.fd(), .events = POLLIN, .revents = 0};
    if (poll(&wake, 1, -1) == 1) port.dispatch();
  }
  if (!seen) return 2;
  return locked ? 0 : 3;
}
