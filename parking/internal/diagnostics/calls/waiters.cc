#include "parklot/parking/internal/diagnostics/calls/waiters.h"

#include <algorithm>

#include "absl/strings/str_format.h"
#include "parklot/parking/internal/diagnostics/calls/profiles.h"
#include "parklot/parking/internal/diagnostics/calls/snapshot.h"
#include "parklot/parking/internal/diagnostics/reports/wording.h"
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
          .kind = lasting_kind_name(key, waiter.name),
          .waited = std::chrono::nanoseconds(now - waiter.parked_at),
          .has_deadline = waiter.has_deadline};
}

std::string ParkedThread::to_string() const {
  const std::string who =
      id == 0 ? "an event loop"
              : absl::StrFormat("thread %d \"%s\"", id, internal::as_text(name, "\""));
  return absl::StrFormat("%s has waited %.3f s for %s at %p%s", who,
                         std::chrono::duration<double>(waited).count(), internal::as_text(kind),
                         key, has_deadline ? ", with a deadline" : "");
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
