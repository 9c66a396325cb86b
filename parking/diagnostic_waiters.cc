#include "parklot/parking/diagnostic_waiters.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "parklot/parking/diagnostic_names.h"
#include "parklot/parking/diagnostic_snapshot.h"
#include "parklot/platform/diagnostic_thread.h"
#include "parklot/platform/os.h"

namespace parklot {

ParkedThread internal::describe(const Waiter& waiter) noexcept {
  const Key key = waiter.key;
  return {.id = waiter.inbox != nullptr ? 0 : system_thread_id(waiter.thread),
          .name = {},
          .key = key.address(),
          .kind = kind_name(key),
          .waited = std::chrono::nanoseconds(steady_now() - waiter.parked_at),
          .has_deadline = waiter.has_deadline};
}

std::string ParkedThread::to_string() const {
  const std::string who = id == 0 ? "an event loop" : absl::StrFormat("thread %d \"%s\"", id, name);
  return absl::StrFormat("%s has waited %.3f s for %s at %p%s", who,
                         std::chrono::duration<double>(waited).count(), std::string(kind), key,
                         has_deadline ? ", with a deadline" : "");
}

std::vector<ParkedThread> parked_threads() {
  std::vector<ParkedThread> threads = internal::snapshot<ParkedThread>(internal::describe);
  for (ParkedThread& thread : threads) thread.name = internal::thread_name(thread.id);
  std::sort(threads.begin(), threads.end(),
            [](const ParkedThread& a, const ParkedThread& b) { return a.waited > b.waited; });
  return threads;
}

}  // namespace parklot
