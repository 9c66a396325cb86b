// notify_all_at_thread_exit in a plugin, in a forked child and at exit().
#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <mutex>
#include <stop_token>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

void leave_a_notification() {
  mutex lock;
  condition_variable changed;
  std::thread([&] { notify_all_at_thread_exit(changed, std::unique_lock(lock)); }).join();
}

// The lowest that is free.
pthread_key_t next_key() {
  pthread_key_t key{};
  EXPECT_EQ(pthread_key_create(&key, nullptr), 0);
  pthread_key_delete(key);
  return key;
}

TEST(ThreadExit, APluginUsesItWhileItIsLoadedAndUnloadedAndLeavesNoKey) {
  constexpr const char* kPlugin = "tests/process/libthread_exit_plugin.so";
  const pthread_key_t before = next_key();
  for (int round = 0; round < 3; ++round) {
    void* plugin = dlopen(kPlugin, RTLD_NOW);
    ASSERT_NE(plugin, nullptr) << dlerror();  // NOLINT(concurrency-mt-unsafe)
    dlclose(plugin);
    EXPECT_EQ(dlopen(kPlugin, RTLD_NOW | RTLD_NOLOAD), nullptr);
  }
  EXPECT_EQ(next_key(), before);
}

TEST(ThreadExit, APluginMayBeUnloadedOnceTheWaiterHasWoken) {
  constexpr const char* kPlugin = "tests/process/libthread_exit_detached_plugin.so";
  const pthread_key_t before = next_key();
  std::thread([&] {
    // On one CPU, the woken thread usually runs before the one that woke it goes on.
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(static_cast<unsigned>(sched_getcpu()), &one);
    sched_setaffinity(0, sizeof one, &one);
    for (int round = 0; round < 200; ++round) {
      void* plugin = dlopen(kPlugin, RTLD_NOW);
      ASSERT_NE(plugin, nullptr) << dlerror();  // NOLINT(concurrency-mt-unsafe)
      reinterpret_cast<void (*)()>(dlsym(plugin, "run_detached_thread"))();
      dlclose(plugin);
      ASSERT_EQ(dlopen(kPlugin, RTLD_NOW | RTLD_NOLOAD), nullptr);
    }
  }).join();
  EXPECT_EQ(next_key(), before);
}

TEST(ThreadExit, AChildThatWasForkedBesideItCanUseItAndExit) {
  const std::jthread busy([](const std::stop_token& stop) {
    while (!stop.stop_requested()) leave_a_notification();
  });
  for (int round = 0; round < 100; ++round) {
    const pid_t child = fork();
    if (child == 0) {
      alarm(40);
      static mutex lock;
      static condition_variable changed;
      notify_all_at_thread_exit(changed, std::unique_lock(lock));
      std::exit(0);  // NOLINT(concurrency-mt-unsafe)
    }
    int status = -1;
    waitpid(child, &status, 0);
    ASSERT_EQ(status, 0);
  }
}

TEST(ThreadExitDeathTest, ExitNotifiesBeforeOlderStaticsAreDestroyed) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto exits = [] {
    static mutex lock;
    static condition_variable changed;
    static_cast<void>(std::atexit([] { _exit(lock.is_locked() ? 1 : 7); }));
    static_cast<void>(
        std::atexit([] { notify_all_at_thread_exit(changed, std::unique_lock(lock)); }));
    notify_all_at_thread_exit(changed, std::unique_lock(lock));
    std::exit(0);  // NOLINT(concurrency-mt-unsafe)
  };
  EXPECT_EXIT(exits(), testing::ExitedWithCode(7), "");
}

}  // namespace
}  // namespace parklot::test
