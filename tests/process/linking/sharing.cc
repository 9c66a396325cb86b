#include "parklot/tests/process/linking/sharing.h"

#include <cstdio>
#include <cstdlib>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/thread.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

bool report_unless(bool holds, const char* failure) {
  if (!holds) static_cast<void>(std::fprintf(stderr, "%s\n", failure));
  return holds;
}

bool holder_is_seen(const Copy& holder, const Copy& other) {
  const bool kept_out = SlotRead(holder).keeps_out(other);
  const bool woken = ParkedWaiter(holder, other).is_woken_by(holder);
  return kept_out && woken;
}

// Reads go to slots once two have overlapped.
void turn_to_slots(const Copy& reader, Lock& lock) {
  for (int i = 0; i < 2; ++i) reader.begin_read(lock);
  for (int i = 0; i < 2; ++i) reader.end_read(lock);
}

}  // namespace

ParkedWaiter::ParkedWaiter(const Copy& holder, const Copy& waiter) : waiter_(waiter) {
  holder.lock(mutex_);
  thread_.emplace(Wait{this});
  poll_until([&] { return waiter.parked_on(mutex_) == 1; });
}

void ParkedWaiter::Wait::operator()() const {
  self->waiter_.lock(self->mutex_);
  self->waiter_.unlock(self->mutex_);
}

bool ParkedWaiter::is_woken_by(const Copy& waker) {
  const bool seen = waker.parked_on(mutex_) == 1;
  (seen ? waker : waiter_).unlock(mutex_);
  thread_.reset();
  return report_unless(seen, "a waiter is parked where the other copy cannot wake it");
}

SlotRead::SlotRead(const Copy& reader) : reader_(reader) {
  turn_to_slots(reader, lock_);
  reader.begin_read(lock_);
}

bool SlotRead::keeps_out(const Copy& writer) {
  const bool entered = writer.try_write(lock_);
  // That write has made the lock forget the slot, and ending the read would abort.
  if (entered) turn_to_slots(reader_, lock_);
  reader_.end_read(lock_);
  require(writer.try_write(lock_), "the lock to be free once the read has ended");
  return report_unless(!entered, "a writer entered beside the other copy's reader");
}

void require_sharing(const Copy& first, const Copy& second) {
  const bool forwards = holder_is_seen(first, second);
  const bool backwards = holder_is_seen(second, first);
  if (!forwards || !backwards) std::_Exit(EXIT_FAILURE);
}

}  // namespace parklot::test
