#include "parklot/tests/process/static_locks.h"

#include <mutex>
#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/tests/process/block.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

using internal::KeyKind;

constinit Mutex mutex;
constinit FairMutex fair_mutex;
constinit Condvar condvar;
constinit Once once;
constinit int once_calls = 0;
constinit Guarded<int> completed;

template <typename Lock>
void contend(Lock& lock, KeyKind kind) {
  std::unique_lock guard(lock);
  std::thread waiter([&] { const std::lock_guard turn(lock); });
  await_parked({&lock, kind}, 1);
  guard.unlock();
  waiter.join();
  require(!lock.is_locked(), "a free lock");
}

}  // namespace

int contend_on_static_locks() {
  contend(mutex, KeyKind::kMutex);
  contend(fair_mutex, KeyKind::kFairMutex);

  std::thread waiter([] {
    std::unique_lock guard(mutex);
    condvar.wait(guard);
  });
  await([] { return condvar.notify_one(); });
  waiter.join();

  once.call_once([] { ++once_calls; });
  require(once_calls == 1, "a Once to stay completed");

  block_and_release_every_wait();
  return ++*completed.lock();
}

}  // namespace parklot::test
