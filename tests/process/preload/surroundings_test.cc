// What a process may do around its locks on glibc, and so must be able to do under the preload.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cfenv>
#include <cstddef>
#include <cstdint>
#include <fstream>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/process/preload/sandbox.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

// For the calling thread. Any other system call kills the process.
void allow_only_futex_and_exit() {
  std::array<sock_filter, 5> code = {{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  install_filter(code);
}

TEST(Sandbox, WaitingNeedsNoSystemCallButFutex) {
  EXPECT_TRUE(succeeds(start_child([] {
    Rally rally;
    pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
    const auto play = [&](int side) {
      allow_only_futex_and_exit();
      for (int round = 0; round < 500; ++round) {
        rally.play(side, 10);
        side == 0 ? pthread_rwlock_wrlock(&table) : pthread_rwlock_rdlock(&table);
        Tickets own;
        const timespec past = {1, 0};
        lock(own.mutex);
        pthread_cond_timedwait(&own.condition, &own.mutex, &past);
        pthread_cond_destroy(&own.condition);
        pthread_rwlock_unlock(&table);
      }
      syscall(SYS_exit, 0);  // Skips glibc's own calls at the end of a thread.
    };
    const Thread one([&] { play(0); });
    const Thread other([&] { play(1); });
  })));
}

// Threads that do nothing but take one lock make it hold trials, and take turns.
TEST(Sandbox, ABusyLockNeedsOnlyFutexAndRaisesNoFloatingPointFlag) {
  EXPECT_TRUE(succeeds(start_child([] {
    constexpr int kRounds = 300'000;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    int count = 0;
    std::atomic<int> flags = 0;
    const auto hammer = [&] {
      std::feclearexcept(FE_ALL_EXCEPT);
      allow_only_futex_and_exit();
      for (int round = 0; round < kRounds; ++round) {
        pthread_mutex_lock(&mutex);
        ++count;
        pthread_mutex_unlock(&mutex);
      }
      flags |= std::fetestexcept(FE_ALL_EXCEPT);
      syscall(SYS_exit, 0);
    };
    {
      const Thread first(hammer);
      const Thread second(hammer);
      const Thread third(hammer);
    }
    require(count == 3 * kRounds && flags == 0, "a right count, and no flag");
  })));
}

TEST(Sandbox, AThreadThatForbidsItselfTheCpusCounterMayWait) {
  if (int mode = 0; prctl(PR_GET_TSC, &mode) != 0) GTEST_SKIP() << "This system has no PR_SET_TSC";
  EXPECT_TRUE(succeeds(start_child([] {
    Tickets tickets;
    lock(tickets.mutex);
    const Thread waiter([&] {
      require(prctl(PR_SET_TSC, PR_TSC_SIGSEGV) == 0, "a ban on the counter");
      tickets.take();
      syscall(SYS_exit, 0);  // An allocator may read the counter at the end of a thread.
    });
    waiter.await_asleep();
    unlock(tickets.mutex);
    tickets.add(1);
  })));
}

// A process that has been restored from a checkpoint may have lost this advice.
void lose_wipe_on_fork() {
  std::ifstream maps("/proc/self/maps");
  std::uintptr_t start = 0, end = 0;
  char dash = 0;
  for (std::string rest; maps >> std::hex >> start >> dash >> end && std::getline(maps, rest);) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    madvise(reinterpret_cast<void*>(start), end - start, MADV_KEEPONFORK);
  }
}

TEST(Checkpoint, AChildMayUseAMutexThatHadWaitersAtTheFork) {
  EXPECT_TRUE(succeeds(start_child([] {
    Tickets tickets;
    lock(tickets.mutex);
    const Thread waiter([&] { tickets.add(1); });
    waiter.await_asleep();
    lose_wipe_on_fork();
    const pid_t child = start_child([&] {
      const Thread own([&] { tickets.add(1); });
      own.await_asleep();
      unlock(tickets.mutex);
    });
    unlock(tickets.mutex);
    require(succeeds(child), "the child to end");
  })));
}

// As a garbage collector does. The thread is stopped at its first write to its condition.
TEST(Suspension, HoldsUpNoThreadThatUsesOtherObjects) {
  EXPECT_TRUE(succeeds(start_child([] {
    static std::atomic<bool> is_suspended = false;
    const auto suspend = [](int) {
      is_suspended = true;
      for (;;) pause();
    };
    handle(suspend, SIGSEGV);
    const auto wait_on = [](pthread_cond_t* condition, timespec time) {
      pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
      lock(mutex);
      pthread_cond_timedwait(condition, &mutex, &time);
    };
    void* const read_only = mmap(nullptr, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const Thread worker([&] { wait_on(static_cast<pthread_cond_t*>(read_only), {1, 0}); });
    await_state([] { return is_suspended.load(); });
    // So many that some would share any table's entry with the worker's.
    for (Tickets& tickets : std::vector<Tickets>(16'384)) wait_on(&tickets.condition, {-1, 0});
    _exit(0);
  })));
}

}  // namespace
}  // namespace parklot::test
