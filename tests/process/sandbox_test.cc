// Waiting and waking make no system call but those that the manual lists. The argument is the page.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <fstream>
#include <map>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/two_waiters.h"
#include "parklot/tests/process/waits.h"

namespace parklot::test {
namespace {

using Filter = std::vector<sock_filter>;

// The names in backticks in the row that begins with `row`.
std::vector<std::string> calls_in(const char* page, const std::string& row) {
  std::ifstream file(page);
  std::vector<std::string> names;
  for (std::string line; std::getline(file, line);) {
    if (!line.starts_with("| " + row)) continue;
    std::istringstream parts(line);
    for (std::string name; std::getline(parts, name, '`') && std::getline(parts, name, '`');) {
      names.push_back(name);
    }
  }
  require(!names.empty(), "the manual to list calls for:", row.c_str());
  return names;
}

// Kills the process at any other call, but for the one by which these threads end.
Filter allow_only(const std::vector<std::string>& names) {
  std::multimap<std::string, std::uint32_t> numbers = {
      {"clock_gettime", SYS_clock_gettime},   {"futex", SYS_futex},
      {"membarrier", SYS_membarrier},         {"sched_getaffinity", SYS_sched_getaffinity},
      {"sched_getparam", SYS_sched_getparam}, {"sched_getscheduler", SYS_sched_getscheduler},
      {"sched_yield", SYS_sched_yield},
#ifdef SYS_futex_time64
      {"clock_gettime", SYS_clock_gettime64}, {"futex", SYS_futex_time64},
#endif
  };
  Filter filter = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  const auto allow = [&](std::uint32_t number) {
    filter.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1));
    filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  };
  allow(SYS_exit);
  for (const std::string& name : names) {
    require(numbers.contains(name), "this test to know the number of", name.c_str());
    for (auto [entry, end] = numbers.equal_range(name); entry != end; ++entry) allow(entry->second);
  }
  filter.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS));
  return filter;
}

// For the calling thread alone, which must end by end_thread().
void enter(Filter& filter) {
  const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0,
          "to install a seccomp filter");
}

// Skips the C library's own calls at the end of a thread.
void end_thread() { syscall(SYS_exit, 0); }

void wait_and_wake(const Wait& wait, Filter& for_ordinary, Filter& for_real_time) {
  const auto enter_sandbox = [&](int index) {
    const sched_param parameters{.sched_priority = 1};
    const bool is_real_time = index == 2 && sched_setscheduler(0, SCHED_FIFO, &parameters) == 0;
    enter(is_real_time ? for_real_time : for_ordinary);
    // Makes the next spin ask about the CPUs again.
    internal::cpu_hints.next_check = 0;
  };
  release_two_waiters(wait, enter_sandbox, end_thread);
}

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  namespace test = parklot::test;
  alarm(test::kPatienceSeconds);
  test::require(argc == 2, "the path of the manual's page");
  // Where filters exist, a null one is a bad address.
  if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, nullptr) != -1 || errno != EFAULT) {
    std::puts("Skipped: this system has no seccomp filters");
    return 0;
  }
  std::vector<std::string> calls = test::calls_in(argv[1], "A thread waits");
  test::Filter for_ordinary = test::allow_only(calls);
  for (const std::string& call : test::calls_in(argv[1], "A real-time")) calls.push_back(call);
  test::Filter for_real_time = test::allow_only(calls);
  for (const test::Wait& wait : test::every_wait()) {
    std::puts(wait.name);
    static_cast<void>(std::fflush(stdout));
    test::wait_and_wake(wait, for_ordinary, for_real_time);
  }
}
