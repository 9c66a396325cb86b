#include "parklot/primitives/std.h"

#include <memory>

#include "parklot/parking/internal/lock_events.h"
#include "parklot/platform/internal/thread_exit.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

struct ExitNotice : ExitTask {
  Condvar* condition;
  Mutex* mutex;

  // It notifies first, because a thread that has got the mutex may destroy the condition variable.
  static void deliver(ExitTask* task) noexcept {
    const std::unique_ptr<ExitNotice> self(static_cast<ExitNotice*>(task));
    self->condition->notify_all();
    events::let_go(Mutex::key(self->mutex));
    tsan::will_release(self->mutex);
    self->mutex->unlock_atomically();
  }
};

void notify_and_unlock_at_exit(Condvar& condition, Mutex& mutex) {
  at_thread_exit(*new ExitNotice{{ExitNotice::deliver}, &condition, &mutex});
}

}  // namespace parklot::internal
