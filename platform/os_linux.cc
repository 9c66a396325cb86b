// The Linux part of os.h: futex, membarrier and CPU affinity.
#if defined(__linux__) && !defined(PARKLOT_PORTABLE)

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <limits>

#include "parklot/platform/environment.h"
#include "parklot/platform/os.h"

namespace parklot::internal {
namespace {

// Returns the call's result, or minus its error, and leaves errno as it was.
template <typename... Args>
long system_call(long number, Args... args) {
  const int saved = errno;
  long result = syscall(number, args...);
  if (result == -1) result = -errno;
  errno = saved;
  return result;
}

// The kernel's timespec is two `Field`s, whatever size the C library gives time_t.
template <typename Field>
long futex_with(long number, const void* word, int operation, std::uint32_t value, Alarm alarm) {
  constexpr Nanos kSecond = 1'000'000'000;
  const Nanos time = std::max<Nanos>(alarm.time, 0);  // The kernel rejects a negative time.
  const std::array<Field, 2> until = {
      static_cast<Field>(std::min<Nanos>(time / kSecond, std::numeric_limits<Field>::max())),
      static_cast<Field>(time % kSecond)};
  if (alarm.clock == Alarm::kWall) operation |= FUTEX_CLOCK_REALTIME;
  return system_call(number, word, operation, value,
                     alarm.clock == Alarm::kNone ? nullptr : until.data(), nullptr,
                     FUTEX_BITSET_MATCH_ANY);
}

long futex(const void* word, int operation, std::uint32_t value, Alarm alarm) {
#if defined(SYS_futex_time64) && defined(SYS_futex)
  const long result = futex_with<std::int64_t>(SYS_futex_time64, word, operation, value, alarm);
  // Kernels before 5.1 lack the 64-bit call, and sandboxes of that age forbid it.
  if (result != -ENOSYS && result != -EPERM) return result;
  return futex_with<std::int32_t>(SYS_futex, word, operation, value, alarm);
#elif defined(SYS_futex_time64)
  return futex_with<std::int64_t>(SYS_futex_time64, word, operation, value, alarm);
#elif defined(__x86_64__)  // Also x32, whose long is shorter than the kernel's.
  return futex_with<std::int64_t>(SYS_futex, word, operation, value, alarm);
#else
  return futex_with<long>(SYS_futex, word, operation, value, alarm);
#endif
}

bool membarrier(int command) { return system_call(SYS_membarrier, command, 0, 0) == 0; }

}  // namespace

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  const long result = futex(&word, FUTEX_WAIT_BITSET_PRIVATE, expected, alarm);
  if (result < 0 && result != -EAGAIN && result != -EINTR && result != -ETIMEDOUT) {
    fatal("the kernel refused a futex wait, so threads cannot sleep");
  }
}

void wake_one(const Atomic<std::uint32_t>* word) noexcept {
  // An error can only mean that the word is gone, and its sleeper with it.
  futex(word, FUTEX_WAKE_PRIVATE, 1, Alarm{});
}

bool enable_process_fence() noexcept {
  if (!environment_switch("PARKLOT_PROCESS_FENCE", true)) return false;
  return membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

bool process_fence() noexcept { return membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED); }

bool has_several_cpus() noexcept {
  // A thread that is pinned to one CPU may well have peers on others, so the main thread's CPUs
  // count too.
  cpu_set_t cpus;
  CPU_ZERO(&cpus);
  for (const pid_t thread : {pid_t{0}, getpid()}) {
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
