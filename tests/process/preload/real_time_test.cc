// Ordinary threads take turns at a busy lock, and real-time threads never nap.
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <functional>
#include <initializer_list>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/process/preload/sandbox.h"
#include "parklot/tests/support/watchdog.h"

// glibc has it since 2.41.
[[gnu::weak]] int set_attributes(pid_t, void*, unsigned) __asm__("sched_setattr");

namespace parklot::test {
namespace {

constexpr sched_param kLowest = {.sched_priority = 1};

cpu_set_t allowed_cpus() {
  cpu_set_t cpus;
  require(sched_getaffinity(0, sizeof cpus, &cpus) == 0, "a set of CPUs");
  return cpus;
}

void pin_to_allowed_cpu(int place) {
  cpu_set_t cpus = allowed_cpus();
  for (std::size_t cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &cpus) && place-- != 0) CPU_CLR(cpu, &cpus);
  }
  require(sched_setaffinity(0, sizeof cpus, &cpus) == 0, "one CPU");
}

// A nap is a futex wait with a timeout, which glibc's pthread_mutex_lock never makes. From now on,
// one by the calling thread raises SIGSYS.
void trap_naps() {
  std::array<sock_filter, 10> code = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 6),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FUTEX_WAIT_PRIVATE, 0, 4),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[3])),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 3),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[3]) + 4),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP),
  }};
  install_filter(code);
}

// Two threads call `prepare`, and then do nothing but take one lock. Each has a CPU of its own,
// since real-time threads that shared one would run one after the other.
void hammer(const std::function<void()>& prepare, bool pins = true) {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_barrier_t start;
  pthread_barrier_init(&start, nullptr, 2);
  const auto run = [&](int place) {
    if (pins) pin_to_allowed_cpu(place);
    prepare();
    trap_naps();
    pthread_barrier_wait(&start);
    for (int round = 0; round < 500'000; ++round) {
      lock(mutex);
      unlock(mutex);
    }
  };
  const Thread one([&] { run(0); });
  const Thread other([&] { run(1); });
}

class Turns : public testing::Test {
 protected:
  void SetUp() override {
    const cpu_set_t cpus = allowed_cpus();
    if (CPU_COUNT(&cpus) < 2) GTEST_SKIP() << "Threads take turns only on two CPUs or more";
  }
};

// It also shows that the tests below can see a nap.
TEST_F(Turns, GoOnAfterARequestForAnOrdinaryPolicy) {
  if (sched_getscheduler(0) != SCHED_OTHER) GTEST_SKIP() << "The test has inherited another policy";
  EXPECT_TRUE(succeeds(start_child([] {
    handle([](int) { _exit(0); }, SIGSYS);
    const sched_param none = {};
    for (;;) hammer([&] { require(sched_setscheduler(0, SCHED_OTHER, &none) == 0, "a policy"); });
  })));
}

class RealTime : public Turns {
 protected:
  void SetUp() override {
    Turns::SetUp();
    if (!succeeds(start_child([] { _exit(sched_setscheduler(0, SCHED_FIFO, &kLowest)); }))) {
      GTEST_SKIP() << "This user may not have real-time threads";
    }
  }
};

TEST_F(RealTime, NoNapAfterSchedSetscheduler) {
  EXPECT_TRUE(succeeds(start_child([] {
    hammer([] {
      require(sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &kLowest) == 0, "a policy");
    });
  })));
}

TEST_F(RealTime, NoNapAfterPthreadSetschedparam) {
  EXPECT_TRUE(succeeds(start_child([] {
    hammer([] {
      require(pthread_setschedparam(pthread_self(), SCHED_RR, &kLowest) == 0, "a policy");
    });
  })));
}

TEST_F(RealTime, NoNapInAThreadThatWasCreatedSo) {
  EXPECT_TRUE(succeeds(start_child([] {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_FIFO);
    pthread_attr_setschedparam(&attributes, &kLowest);
    require(pthread_setattr_default_np(&attributes) == 0, "default attributes");
    hammer([] { require(sched_getscheduler(0) == SCHED_FIFO, "a real-time thread"); });
  })));
}

TEST_F(RealTime, NoNapAfterSchedSetattr) {
  static constexpr auto ask_for_deadlines = [] {
    struct {
      std::uint32_t size = 48, policy = SCHED_DEADLINE;
      std::uint64_t flags = 0, priorities = 0;
      std::uint64_t runtime = 20'000'000, deadline = 100'000'000, period = 0;
    } attributes;
    if (set_attributes(0, &attributes, 0) != 0) _exit(1);
  };
  if (set_attributes == nullptr || !succeeds(start_child(ask_for_deadlines))) {
    GTEST_SKIP() << "There is no sched_setattr, or it refuses SCHED_DEADLINE";
  }
  // The kernel refuses that policy to a pinned thread.
  EXPECT_TRUE(succeeds(start_child([] { hammer(ask_for_deadlines, /*pins=*/false); })));
}

// It keeps the whole command line, since the program may have been started by naming its loader.
[[noreturn]] void run_again_with(std::initializer_list<const char*> options) {
  std::vector<std::string> words;
  std::ifstream file("/proc/self/cmdline");
  for (std::string word; std::getline(file, word, '\0');) words.push_back(word);
  std::vector<const char*> command;
  command.reserve(words.size());
  for (const std::string& word : words) command.push_back(word.c_str());
  command.insert(command.end(), options);
  command.push_back(nullptr);
  // Without the test runner's variables, which might put a test in another shard.
  const char* const preload = std::getenv("LD_PRELOAD");  // NOLINT(concurrency-mt-unsafe)
  const std::string variable = std::string("LD_PRELOAD=") + (preload != nullptr ? preload : "");
  const std::array<const char*, 2> environment = {variable.c_str(), nullptr};
  execve("/proc/self/exe", const_cast<char**>(command.data()),
         const_cast<char**>(environment.data()));
  _exit(1);
}

// The next test runs it.
TEST(RealTimeChild, DISABLED_Hammers) {
  hammer([] {});
  _exit(0);
}

TEST_F(RealTime, NoNapIfThePolicyIsInheritedWithASandboxThatForbidsAskingForIt) {
  EXPECT_TRUE(succeeds(start_child([] {
    require(sched_setscheduler(0, SCHED_FIFO, &kLowest) == 0, "a policy");
    std::array<sock_filter, 6> code = {{
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_getscheduler, 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_getparam, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sched_getattr, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    }};
    install_filter(code);
    run_again_with(
        {"--gtest_filter=RealTimeChild.*", "--gtest_brief=1", "--gtest_also_run_disabled_tests"});
  })));
}

}  // namespace
}  // namespace parklot::test
