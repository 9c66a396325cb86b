#include "parklot/parking/internal/diagnostics/reports/waiters.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/snapshot.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/platform/internal/diagnostics/thread_name.h"

namespace parklot {

namespace {

// A writer parks on a reader's slot in parklot's own table, whose address would tell nobody
// anything. Its token is what the slot holds, which names the lock.
const void* address_to_show(const internal::Waiter& waiter) {
  const Key key = waiter.key;
  if (kind_of(key) != internal::KeyKind::kReaderSlot) return key.address();
  return reinterpret_cast<const void*>(internal::lock_in_slot(waiter.token));
}

}  // namespace

ParkedThread internal::describe(const Waiter& waiter, std::int64_t now) noexcept {
  const Key key = waiter.key;
  return {.id = waiter.thread == 0 ? 0 : system_thread_id(waiter.thread),
          .name = {},
          .key = address_to_show(waiter),
          .kind = kind_name(key),
          .waited = std::chrono::nanoseconds(now - waiter.parked_at),
          .has_deadline = waiter.has_deadline};
}

std::string ParkedThread::to_string() const {
  const std::string who = id == 0 ? "an event loop" : absl::StrFormat("thread %d \"%s\"", id, name);
  return absl::StrFormat("%s has waited %.3f s for %s at %p%s", who,
                         std::chrono::duration<double>(waited).count(), std::string(kind), key,
                         has_deadline ? ", with a deadline" : "");
}

std::vector<ParkedThread> parked_threads() {
  std::vector<ParkedThread> threads = internal::snapshot<ParkedThread>(
      [](const internal::Waiter&) { return true; }, internal::describe);
  for (ParkedThread& thread : threads) thread.name = internal::thread_name(thread.id);
  std::sort(threads.begin(), threads.end(),
            [](const ParkedThread& a, const ParkedThread& b) { return a.waited > b.waited; });
  return threads;
}

}  // namespace parklot
