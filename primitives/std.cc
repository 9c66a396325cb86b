#include "parklot/primitives/std.h"

#include <cstdlib>
#include <new>

#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/thread_exit.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

struct ExitNotice : ExitTask {
  Condvar* condition;
  Mutex* mutex;

  // It notifies first, because a thread that has got the mutex may destroy the condition variable.
  static void deliver(ExitTask* task) noexcept {
    auto* self = static_cast<ExitNotice*>(task);
    self->condition->notify_all();
    events::let_go(Mutex::key(self->mutex));
    tsan::will_release(self->mutex);
    self->mutex->unlock_atomically();
    std::free(self);
  }
};

void notify_and_unlock_at_exit(Condvar& condition, Mutex& mutex) noexcept {
  // Not operator new: locking never throws, and the rest of the core allocates nothing through it.
  void* memory = std::malloc(sizeof(ExitNotice));
  if (memory == nullptr) fatal("no memory for notify_all_at_thread_exit");
  at_thread_exit(*new (memory) ExitNotice{{ExitNotice::deliver}, &condition, &mutex});
}

}  // namespace parklot::internal
