#include "parklot/tools/preload/waiting.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <ctime>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/waiting/constants.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/restrictions.h"
#include "parklot/tools/preload/watched_wait.h"

namespace parklot::internal::preload {
namespace {

[[gnu::tls_model("initial-exec")]] constinit thread_local waiting::ThreadHistory own_history;

waiting::BackOff<>& back_off_of(const void* condition) {
  constexpr unsigned kBits = 10;
  static constinit std::array<waiting::BackOff<>, 1U << kBits> back_off;
  return back_off[hash_of_address(condition, kBits)];
}

// Floating point will not do: a lock must not raise a program's exception flags.
constexpr int kFractionBits = 20;

// Until these have been measured, time stands still, so no thread naps.
constinit Hint<Nanos> nanos_per_tick;  // With kFractionBits below the point.
constinit Hint<Nanos> nanos_per_pause;

std::int64_t ticks() {
#ifdef __x86_64__
  return static_cast<std::int64_t>(__builtin_ia32_rdtsc());
#else
  std::int64_t count = 0;
  __asm__ __volatile__("mrs %0, cntvct_el0" : "=r"(count));
  return count;
#endif
}

Nanos system_time() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

// The quickest round is the one that no interrupt has spoilt. The bounds are for a clock that is
// coarse, or has been replaced: a pause takes between them on any CPU.
//
// It runs after the constructor of next.cc. A program that uses musl may have inherited a ban on
// the counter. One that uses glibc has not, or its loader would have crashed.
[[gnu::constructor(102)]] void time_a_pause_and_a_tick() {
  if (!is_next_to_glibc || is_counter_forbidden) return;
  constexpr Nanos kPauses = 256;
  constexpr Nanos kLongestPause = 100;
  Nanos quickest = kLongestPause * kPauses;
  for (int round = 0; round < 3; ++round) {
    const Nanos start = system_time();
    const std::int64_t first_tick = ticks();
    for (Nanos pause = 0; pause < kPauses; ++pause) cpu_relax();
    const std::int64_t ticked = ticks() - first_tick;
    const Nanos took = system_time() - start;
    if (took < kPauses || took >= quickest || ticked <= 0) continue;
    quickest = took;
    nanos_per_tick = (took << kFractionBits) / ticked;
  }
  nanos_per_pause = quickest / kPauses;
}

void futex(const Atomic<std::uint32_t>& word, int operation, int value, const timespec* time) {
  const KeepErrno keep;
  syscall(SYS_futex, &word, operation, value, time);
}

}  // namespace

Nanos Host::now() {
  if (is_counter_forbidden) return 0;
  __extension__ using Wide = __int128;
  return static_cast<Nanos>(Wide{ticks()} * nanos_per_tick.get() >> kFractionBits);
}

Host::PollClock Host::poll_clock(Nanos start) {
  return {start, nanos_per_pause * waiting::kPerLook};
}

waiting::ThreadHistory& Host::history() { return own_history; }

void Host::nap(const void* /*lock*/, const Atomic<std::uint32_t>& bell, Nanos time) {
  const timespec length = {.tv_sec = 0, .tv_nsec = time};
  WatchedWait::nap([&] { futex(bell, FUTEX_WAIT_PRIVATE, 0, &length); });
}

void Host::ring(const Atomic<std::uint32_t>& bell) { futex(bell, FUTEX_WAKE_PRIVATE, 1, nullptr); }

void count_section(const void* lock) {
  waiting::ThreadHistory& own = Host::history();
  policy.note_section(lock, own);
  if (own.sections == 0) policy.is_in_trial(lock);  // It ends a trial that has been abandoned.
}

bool poll_for_lock(const void* lock, waiting::Asker asker, absl::FunctionRef<bool()> take) {
  return policy.wait(lock, asker, take);
}

void end_turn() { policy.end_turn(Host::history()); }

bool should_poll(const void* condition) { return back_off_of(condition).should_try(); }

bool poll_for_signal(const void* condition, absl::FunctionRef<bool()> done) {
  return back_off_of(condition).note(poll_for_step(done));
}

bool poll_for_step(absl::FunctionRef<bool()> done) {
  return waiting::poll(Host::poll_clock(0), 0, waiting::kSpin, 0, done);
}

}  // namespace parklot::internal::preload
