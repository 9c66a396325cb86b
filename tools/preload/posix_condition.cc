#include "parklot/tools/preload/posix_condition.h"

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/rousing.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tools/preload/mutex_access.h"
#include "parklot/tools/preload/slow_path.h"

namespace parklot::internal::preload {
namespace {

// Only glibc knows where it keeps a condition's attributes, and it has moved them before. So they
// are recognized by comparing the bytes after the first word with those of a new condition.
using Image = std::array<std::uint64_t, sizeof(pthread_cond_t) / sizeof(std::uint64_t)>;

Image image_of(const pthread_cond_t& raw) {
  Image image{};
  for (std::size_t i = 1; i < image.size(); ++i) {
    image[i] = load_racy<std::uint64_t>(&raw.__size[i * sizeof(std::uint64_t)]);
  }
  return image;
}

Image image_of_monotonic() {
  pthread_condattr_t attributes;
  pthread_condattr_init(&attributes);
  pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
  pthread_cond_t sample;
  pthread_cond_init(&sample, &attributes);
  const Image image = image_of(sample);
  pthread_cond_destroy(&sample);
  return image;
}

}  // namespace

int PosixCondition::notify_slow(PosixCondition self, Condition::State state, bool all) {
  const SlowPath path;
  path.is_nested() ? lot::rouse_locks(&self.condition()) : self.condition().notify(state, all);
  return 0;
}

Alarm::Clock PosixCondition::own_clock() const {
  const Condition::State state = condition().state();
  if (!state.is_unused()) return state.is_ours() ? state.clock() : Alarm::kNone;
  const Image image = image_of(*raw_);
  if (image == Image{}) return Alarm::kWall;
  return image == image_of_monotonic() ? Alarm::kSteady : Alarm::kNone;
}

void PosixCondition::give_away() const {
  const SlowPath path;
  condition().give_away([this] {
    // A wait that has expired long ago leaves glibc's count in the first word, and does not sleep.
    int state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_mutex_t unshared = PTHREAD_MUTEX_INITIALIZER;
    const timespec past = {-1, 0};
    glibc.mtx_lock(&unshared);
    // Another thread may begin to wait in glibc meanwhile, so pass on a signal that came to us.
    if (glibc.cnd_timedwait(raw_, &unshared, &past) == 0) glibc.cnd_signal(raw_);
    pthread_setcancelstate(state, nullptr);
  });
}

std::optional<int> PosixCondition::wait_in_lot(PosixMutex mutex, Alarm::Clock own,
                                               const Deadline& deadline) const {
  // The sleep is a cancellation point, but the wait may end without one.
  pthread_testcancel();
  const SlowPath path;
  // glibc counts a waiter among the users of its mutex, and refuses to destroy one that has any.
  std::atomic<unsigned>& users = PosixMutex::field(mutex.raw_->__data.__nusers);
  users.store(users.load(kRelaxed) + 1, kRelaxed);
  PosixMutex::field(mutex.raw_->__data.__owner).store(0, kRelaxed);
  const auto become_holder = [&] {
    if (!mutex.keep()) PosixMutex::lock_in_glibc(mutex);
    users.store(users.load(kRelaxed) - 1, kRelaxed);
  };

  ConditionWait wait(condition(), mutex.mutex());
  ConditionWait::Outcome outcome{};
  path.block([&](Sleeper& sleeper) { outcome = wait.run(own, deadline, sleeper); },
             [&](Sleeper& sleeper) {
               if (wait.abandon(sleeper)) become_holder();
             },
             [&] { return !wait.is_relocking(); });
  become_holder();
  if (outcome == ConditionWait::Outcome::kIsGlibcs) return std::nullopt;
  return outcome == ConditionWait::Outcome::kTimedOut ? ETIMEDOUT : 0;
}

std::optional<int> PosixCondition::try_wait(PosixMutex mutex, Alarm::Clock clock,
                                            const timespec* time) const {
  // Either glibc has locked it, or the program waits without the lock, which glibc lets pass.
  if (mutex.is_ours() && !mutex.mutex().is_locked() && MutexAccess::acquire(mutex.mutex()) &&
      !mutex.keep()) {
    mutex.step_aside();
  }
  const Alarm::Clock own = own_clock();
  if (mutex.is_ours() && own != Alarm::kNone) {
    const Deadline deadline = deadline_of(clock == Alarm::kNone ? own : clock, time);
    if (const std::optional<int> result = wait_in_lot(mutex, own, deadline)) return result;
  }
  if (mutex.is_ours()) mutex.give_away();
  if (own != Alarm::kNone) give_away();
  return std::nullopt;
}

int PosixCondition::wait(pthread_mutex_t* mutex) const {
  const std::optional<int> result = try_wait(PosixMutex(mutex), Alarm::kNone, nullptr);
  return result ? *result : glibc.cond_wait(raw_, mutex);
}

int PosixCondition::timedwait(pthread_mutex_t* mutex, const timespec* time) const {
  if (!has_valid_nanoseconds(*time)) return EINVAL;
  const std::optional<int> result = try_wait(PosixMutex(mutex), Alarm::kNone, time);
  return result ? *result : glibc.cond_timedwait(raw_, mutex, time);
}

int PosixCondition::clockwait(pthread_mutex_t* mutex, clockid_t clock, const timespec* time) const {
  if (!has_valid_nanoseconds(*time) || clock_of(clock) == Alarm::kNone) return EINVAL;
  const std::optional<int> result = try_wait(PosixMutex(mutex), clock_of(clock), time);
  return result ? *result : glibc.cond_clockwait(raw_, mutex, clock, time);
}

}  // namespace parklot::internal::preload
