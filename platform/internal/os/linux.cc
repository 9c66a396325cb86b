// The Linux part of os.h: futex, membarrier, madvise and CPU affinity.
#if defined(__linux__) && !defined(PARKLOT_PORTABLE)

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <pthread.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <limits>

#include "parklot/platform/internal/cancellation.h"
#include "parklot/platform/internal/environment.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {
namespace {

// Returns the call's result, or minus its error, and leaves errno as it was.
template <typename... Args>
long system_call(long number, Args... args) {
  const KeepErrno keep;
  const long result = syscall(number, args...);
  return result == -1 ? -this_thread_errno() : result;
}

// Makes one futex system call, and returns what system_call() would.
using FutexCall = long (*)(long number, const void* word, int operation, std::uint32_t value,
                           const void* time);

long plain_futex(long number, const void* word, int operation, std::uint32_t value,
                 const void* time) {
  return system_call(number, word, operation, value, time, nullptr, FUTEX_BITSET_MATCH_ANY);
}

// The kernel's timespec is two `Field`s, whatever size the C library gives time_t.
template <typename Field, FutexCall kCall>
long futex_with(long number, const void* word, int operation, std::uint32_t value, Alarm alarm) {
  constexpr Nanos kSecond = 1'000'000'000;
  const Nanos time = std::max<Nanos>(alarm.time, 0);  // The kernel rejects a negative time.
  const std::array<Field, 2> until = {
      static_cast<Field>(std::min<Nanos>(time / kSecond, std::numeric_limits<Field>::max())),
      static_cast<Field>(time % kSecond)};
  if (alarm.clock == Alarm::kWall) operation |= FUTEX_CLOCK_REALTIME;
  return kCall(number, word, operation, value,
               alarm.clock == Alarm::kNone ? nullptr : until.data());
}

template <FutexCall kCall = plain_futex>
long futex(const void* word, int operation, std::uint32_t value, Alarm alarm) {
#if defined(SYS_futex_time64) && defined(SYS_futex)
  // The 32-bit call where it will do. Kernels before 5.1 lack the other, and sandboxes of that age
  // forbid it, some of them by killing the process. A kernel may also lack the 32-bit one.
  constexpr Nanos kLatest = Nanos{std::numeric_limits<std::int32_t>::max()} * 1'000'000'000;
  const auto call = [&](bool wide) {
    return wide ? futex_with<std::int64_t, kCall>(SYS_futex_time64, word, operation, value, alarm)
                : futex_with<std::int32_t, kCall>(SYS_futex, word, operation, value, alarm);
  };
  const bool needs_wide = alarm.time > kLatest;
  const long result = call(needs_wide);
  return result != -ENOSYS && result != -EPERM ? result : call(!needs_wide);
#elif defined(SYS_futex_time64)
  return futex_with<std::int64_t, kCall>(SYS_futex_time64, word, operation, value, alarm);
#elif defined(__x86_64__)  // Also x32, whose long is shorter than the kernel's.
  return futex_with<std::int64_t, kCall>(SYS_futex, word, operation, value, alarm);
#else
  return futex_with<long, kCall>(SYS_futex, word, operation, value, alarm);
#endif
}

void require_futex_wait(long result) {
  if (result < 0 && result != -EAGAIN && result != -EINTR && result != -ETIMEDOUT) {
    fatal("the kernel refused a futex wait, so threads cannot sleep");
  }
}

long membarrier(int command) { return system_call(SYS_membarrier, command, 0, 0); }

bool has_one_thread() {
  if (is_single_threaded()) return true;
  // Not every C library keeps track. /proc/self/task has two links, and one more for each thread.
  const KeepErrno keep;
  struct stat threads = {};
  return stat("/proc/self/task", &threads) == 0 && threads.st_nlink == 3;
}

}  // namespace

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  require_futex_wait(futex(&word, FUTEX_WAIT_BITSET_PRIVATE, expected, alarm));
}

void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept {
  require_futex_wait(futex(&word, FUTEX_WAIT_PRIVATE, 0, {Alarm::kSteady, time}));
}

#ifdef __GLIBC__
namespace {

// pthread_cancel interrupts a raw system call only while cancellation is asynchronous. The
// unwinding may then begin at any instruction here, and would end the program if the compiler had
// given this function any clean-up. So it has no destructors, and no sanitizer's code.
#if __has_attribute(disable_sanitizer_instrumentation)
__attribute__((disable_sanitizer_instrumentation))
#else
__attribute__((no_sanitize("address", "thread")))
#endif
PARKLOT_INTERNAL_NOINLINE long
cancellable_futex(long number, const void* word, int operation, std::uint32_t value,
                  const void* time) {
  int type = 0;
  // NOLINTNEXTLINE(concurrency-thread-canceltype-asynchronous,cert-pos47-c)
  pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
  const long result =
      syscall(number, word, operation, value, time, nullptr, FUTEX_BITSET_MATCH_ANY);
  pthread_setcanceltype(type, nullptr);
  return result == -1 ? -this_thread_errno() : result;
}

}  // namespace

void cancellation_point() { pthread_testcancel(); }

void sleep_cancellably(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm,
                       void (*clean_up)(void*), void* argument) {
  const KeepErrno keep;
  pthread_cleanup_push(clean_up, argument);
  require_futex_wait(futex<cancellable_futex>(&word, FUTEX_WAIT_BITSET_PRIVATE, expected, alarm));
  pthread_cleanup_pop(0);
}
#endif

void wake_one(const Atomic<std::uint32_t>* word) noexcept {
  // An error can only mean that the word is gone, and its sleeper with it.
  futex(word, FUTEX_WAKE_PRIVATE, 1, Alarm{});
}

// A process must register before its first fence. That is instant while it has one thread. With
// more it takes some milliseconds, which must not be added to the loading of a plugin, so it is
// left to the first thread that needs a fence: one that is about to sleep.
bool prepare_process_fence() noexcept {
  if (!environment_switch("PARKLOT_PROCESS_FENCE", true)) return false;
  // The process has a copy with another table, and the dynamic linker may have bound our slow paths
  // to that copy's. Its waiters would never warm our flags, so no unlock may be a plain store.
  if (process_block().has_warned.load(kRelaxed)) return false;
  if (has_one_thread()) return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0;
  const long commands = membarrier(MEMBARRIER_CMD_QUERY);
  return commands > 0 && (commands & MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0;
}

bool process_fence() noexcept {
  return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) == 0 ||
         (membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0 &&
          membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) == 0);
}

// A running CPU drains its stores in microseconds, and a context switch drains them at once. The
// kernel measures the 10 ms, because the process's clock may be a fake one. A signal starts a sleep
// again, so there are many short ones.
void outwait_store_buffers() noexcept {
  const std::uint32_t never_woken = 0;
  for (int sleeps = 0; sleeps < 100;) {
    const long result = futex(&never_woken, FUTEX_WAIT_PRIVATE, 0, {Alarm::kSteady, 100'000});
    require_futex_wait(result);
    if (result == -ETIMEDOUT) ++sleeps;
  }
}

bool zero_in_forked_children(void* page) noexcept {
  constexpr int kWipeOnFork = 18;  // MADV_WIPEONFORK, of Linux 4.14, which older headers lack.
  // Some emulators report success for any advice, so trust it only if invalid advice is refused.
  constexpr int kNonsense = -1;
  return system_call(SYS_madvise, page, std::size_t{1}, kNonsense) == -EINVAL &&
         system_call(SYS_madvise, page, std::size_t{1}, kWipeOnFork) == 0;
}

bool has_several_cpus(std::uint32_t process_id) noexcept {
  // A thread that is pinned to one CPU may well have peers on others, so the main thread's CPUs
  // count too.
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  for (const pid_t thread : {pid_t{0}, static_cast<pid_t>(process_id)}) {
    cpu_set_t allowed;
    CPU_ZERO(&allowed);
    // This fails where there are more CPUs than the set can hold.
    if (system_call(SYS_sched_getaffinity, thread, sizeof allowed, &allowed) < 0) return true;
    CPU_OR(&cpus, &cpus, &allowed);
    if (CPU_COUNT(&cpus) > 1) return true;
  }
  return false;
}

}  // namespace parklot::internal

#endif  // __linux__ && !PARKLOT_PORTABLE
