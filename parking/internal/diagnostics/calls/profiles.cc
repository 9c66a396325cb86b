#include "parklot/parking/internal/diagnostics/calls/profiles.h"

#include <atomic>
#include <chrono>
#include <string>
#include <utility>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/records/recorder.h"
#include "parklot/parking/internal/diagnostics/records/records.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/pprof.h"
#include "parklot/parking/internal/diagnostics/reports/profile_reader.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {
namespace internal {
namespace {

constinit Records records;
constinit std::atomic<ContentionHook> user_hook = nullptr;

// The hook may wait for locks itself, which must not be reported in turn.
void record_and_call_hook(Key lock, const char* name, Nanos start, Nanos end) {
  const OwnRecord self;
  if (std::exchange(self->is_reporting_a_wait, true)) return;
  const KeepErrno keep;
  recorder::record_wait(lock, name, start, end);
  if (const ContentionHook hook = user_hook.load(kAcquire)) {
    tsan::did_acquire(&user_hook);
    hook({lock.address(), lasting_kind_name(lock, name), std::chrono::nanoseconds(end - start)});
  }
  self->is_reporting_a_wait = false;
}

Records* after_zeroing(ProfileRecords& profile) {
  profile.stacks.zero();
  profile.locks.zero();
  return &records;
}

}  // namespace

std::string_view lasting_kind_name(Key key, const char* name) noexcept {
  const CustomName* copy = records.names.find(records.names.note(name));
  return copy != nullptr ? copy->view() : kind_name(key);
}

}  // namespace internal

void start_contention_profile() noexcept {
  internal::recorder::record_waiters(internal::after_zeroing(internal::records.waiters));
}

void stop_contention_profile() noexcept { internal::recorder::record_waiters(nullptr); }

void start_holder_profile() noexcept {
  internal::recorder::record_holders(internal::after_zeroing(internal::records.holders));
}

void stop_holder_profile() noexcept { internal::recorder::record_holders(nullptr); }

void set_contention_hook(ContentionHook hook) noexcept {
  internal::tsan::will_release(&internal::user_hook);
  internal::user_hook = hook;
  // Another thread may be setting it too, and the listener must fit the last one's choice.
  bool has_hook = false;
  do {
    has_hook = internal::user_hook != nullptr;
    internal::recorder::set_listener(has_hook ? &internal::record_and_call_hook : nullptr);
  } while (has_hook != (internal::user_hook != nullptr));
}

ContentionProfile read_contention_profile() {
  return internal::ProfileReader(internal::records).waiters();
}

ContentionProfile read_holder_profile() {
  return internal::ProfileReader(internal::records).holders();
}

LockProfile read_lock_profile() { return internal::ProfileReader(internal::records).locks(); }

std::string read_pprof_profile() {
  internal::Pprof pprof;
  internal::ProfileReader(internal::records).add_holders_to(pprof);
  return pprof.bytes();
}

}  // namespace parklot
