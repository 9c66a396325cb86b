// The profile's API, the hook and parked_threads(). Nothing here is in namespace parklot, whose
// frames a profile leaves out.
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <functional>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <system_error>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/tests/parking/diagnostics/sizes.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/watchdog.h"

namespace {

using namespace std::chrono_literals;
using parklot::ContentionProfile;
using parklot::parked_threads;
using parklot::read_contention_profile;
using namespace waiting;

constexpr std::chrono::nanoseconds kSamplePeriod(parklot::internal::kSamplePeriod);

template <typename Lock>
void contend(Lock& lock) {
  lock.lock();
  block([&] { use_lock(lock); }, [&] { lock.unlock(); });
}

// Reports a wait of an exact length, as a lock's slow path does. Each begins where the last ended.
[[gnu::noinline]] void report_wait(std::chrono::nanoseconds waited) {
  static std::atomic<std::int64_t> clock = 0;
  const std::int64_t start = clock.fetch_add(waited.count());
  parklot::internal::hook_state().observers.contention.load()(&clock, nullptr, start,
                                                              start + waited.count());
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

class Profile : public testing::Test {
  void SetUp() override { parklot::start_contention_profile(); }
  void TearDown() override {
    parklot::stop_contention_profile();
    parklot::set_contention_hook(nullptr);
  }
};

TEST_F(Profile, ChargesTheWaitToTheFunctionThatLocked) {
  parklot::Mutex mutex;
  const auto start = std::chrono::steady_clock::now();
  contend(mutex);
  const auto elapsed = std::chrono::steady_clock::now() - start;

  const ContentionProfile profile = read_contention_profile();
  ASSERT_EQ(profile.entries.size(), 1U);
  EXPECT_EQ(profile.entries[0].stack.back(), "waiting::use_lock<>");
  EXPECT_GE(profile.entries[0].waited, kWait);
  EXPECT_LE(profile.entries[0].waited, elapsed);
}

TEST_F(Profile, CountsEveryKindOfLock) {
  const auto expect_counted = [](const char* what) {
    EXPECT_GE(total(read_contention_profile()), kWait) << what;
    parklot::start_contention_profile();
    EXPECT_EQ(read_contention_profile().folded(), "");
  };
  parklot::FairMutex fair;
  contend(fair);
  expect_counted("FairMutex");
  parklot::RecursiveMutex recursive;
  contend(recursive);
  expect_counted("RecursiveMutex");
  std::atomic<unsigned> word = 0;
  parklot::BitMutex bits(word);
  contend(bits);
  expect_counted("BitMutex");

  parklot::RwLock rw;
  contend(rw);
  expect_counted("a writer behind a writer");
  rw.lock();
  block([&] { const std::shared_lock reading(rw); }, [&] { rw.unlock(); });
  expect_counted("a reader behind a writer");
  rw.lock_shared();
  block([&] { use_lock(rw); }, [&] { rw.unlock_shared(); });
  expect_counted("a writer behind a reader");

  parklot::Once once;
  std::thread second;
  once.call_once([&] {
    second = std::thread([&] { once.call_once([] {}); });
    await_waiters(1);
  });
  second.join();
  expect_counted("Once");
}

TEST_F(Profile, LeavesIdleWaitsOut) {
  parklot::Mutex mutex;
  parklot::Condvar condvar;
  block(
      [&] {
        std::unique_lock lock(mutex);
        condvar.wait(lock);
      },
      [&] { condvar.notify_one(); });
  parklot::RingQueue<int> queue(1);
  block([&] { static_cast<void>(queue.pop()); }, [&] { queue.close(); });
  parklot::Semaphore semaphore(0);
  block([&] { semaphore.acquire(); }, [&] { semaphore.release(); });
  parklot::Once once;
  block([&] { once.wait(); }, [&] { once.call_once([] {}); });
  EXPECT_EQ(read_contention_profile().folded(), "");
}

TEST_F(Profile, StopsAndKeepsWhatItHas) {
  parklot::Mutex mutex;
  contend(mutex);
  parklot::stop_contention_profile();
  const std::string before = read_contention_profile().folded();
  contend(mutex);
  EXPECT_NE(before, "");
  EXPECT_EQ(read_contention_profile().folded(), before);
}

TEST_F(Profile, SamplesShortWaitsToTheRightSum) {
  for (int i = 0; i < 1000; ++i) report_wait(7 * kSamplePeriod / 1000);
  EXPECT_EQ(total(read_contention_profile()), 7 * kSamplePeriod);
}

TEST_F(Profile, CountsLongWaitsAndEstimatesShortOnes) {
  const auto waits = [] { return parklot::read_lock_profile().entries.at(0).waits; };
  for (int i = 0; i < 5; ++i) report_wait(3 * kSamplePeriod);
  EXPECT_EQ(waits(), 5U);
  for (int i = 0; i < 1000; ++i) report_wait(kSamplePeriod / 100);
  EXPECT_EQ(waits(), 1005U);
  // Each of these samples stands for one wait and a third.
  for (int i = 0; i < 100; ++i) report_wait(3 * kSamplePeriod / 4);
  EXPECT_EQ(waits(), 1105U);
}

TEST_F(Profile, SeesThreadsThatEachWaitOnlyBriefly) {
  for (int i = 0; i < 200; ++i) std::thread(report_wait, 100us).join();
  EXPECT_NEAR(static_cast<double>(total(read_contention_profile()).count()), 20'000, 1000);
}

// Most waits that end without a park are not even timed. Those that may have spanned a sample point
// must be.
TEST_F(Profile, SeesWaitsThatOnlySpin) {
  using parklot::internal::cpu_relax;
  using parklot::internal::Nanos;
  using parklot::internal::steady_now;
  using parklot::internal::time_to_next_sample;
  // Repeated only if the thread loses its CPU between the two readings of the clock.
  await([] {
    parklot::start_contention_profile();
    Nanos now = steady_now();
    while (time_to_next_sample(now) > 20'000) now = steady_now();
    const Nanos sample = now + time_to_next_sample(now);
    const parklot::internal::events::Contention contention(&now);
    if (steady_now() >= sample) return false;
    while (steady_now() < sample) cpu_relax();
    return true;
  });
  EXPECT_GE(total(read_contention_profile()), kSamplePeriod);
}

TEST_F(Profile, PutsTheLongestFirst) {
  report_wait(1ms);
  std::thread(report_wait, 3ms).join();
  const ContentionProfile profile = read_contention_profile();
  ASSERT_EQ(profile.entries.size(), 2U);
  EXPECT_EQ(profile.entries[0].waited, 3ms);
  EXPECT_EQ(profile.entries[1].stack.front(), "main");
}

TEST_F(Profile, DoesNotKeepInStepWithATimer) {
  for (std::int64_t start = 0; start < 10'000'000'000; start += 1'000'000) {
    parklot::internal::hook_state().observers.contention.load()(&start, nullptr, start,
                                                                start + 10'000);
  }
  EXPECT_NEAR(static_cast<double>(total(read_contention_profile()).count()), 100'000, 10'000);
}

TEST_F(Profile, LeavesNoFileOpen) {
  const auto count_files = [] {
    return std::ranges::distance(std::filesystem::directory_iterator("/proc/self/fd"));
  };
  EXPECT_EQ(read_contention_profile().folded(), "");
  const auto before = count_files();
  // From a place that has not been named yet, so that the symbolizer has to open a file.
  report_wait(1ms);
  EXPECT_NE(read_contention_profile().folded(), "");
  EXPECT_NE(parklot::read_lock_profile().to_string(), "");
  EXPECT_EQ(count_files(), before);
  for (const auto& file : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code error;
    EXPECT_FALSE(std::filesystem::equivalent(file, "/proc/self/exe", error));
  }
}

TEST(Folded, HasALineForEachStackAndOneForWhatWasDropped) {
  const ContentionProfile profile{{{{"main", "update_ledger"}, 1234us}, {{"audit"}, 5us}}, 2, 70us};
  EXPECT_EQ(profile.folded(), "main;update_ledger 1234\naudit 5\n[dropped] 70\n");
}

void* inside(auto* function) { return reinterpret_cast<char*>(function) + 1; }

TEST(FrameNames, LeaveOutAStrippedLibrarysOwnFrames) {
  // No function lies at an address on the stack.
  char nameless = 0;
  const parklot::internal::Stack stack{
      {&nameless, inside(&parklot::stop_contention_profile), &nameless, inside(&report_wait)}, 4};
  EXPECT_EQ(parklot::internal::Namer().stack(stack),
            (std::vector<std::string>{"(anonymous namespace)::report_wait", "[unknown]"}));
}

TEST(FrameNames, LeaveOutTheAdaptersInAnUnoptimisedLibrary) {
  void* const own = inside(&parklot::stop_contention_profile);
  const parklot::internal::Stack stack{
      {own, inside(&std::invoke<void (*)()>), own, inside(&report_wait)}, 4};
  EXPECT_EQ(parklot::internal::Namer().stack(stack),
            (std::vector<std::string>{"(anonymous namespace)::report_wait"}));
}

// GCC's library gives this tag to every function that returns a std::string.
[[gnu::abi_tag("cxx11")]] int tagged() { return 7; }

TEST(FrameNames, AreReadableForAFunctionWithAnAbiTag) {
  const parklot::internal::Stack stack{{inside(&tagged)}, 1};
  EXPECT_EQ(parklot::internal::Namer().stack(stack),
            (std::vector<std::string>{"(anonymous namespace)::tagged"}));
}

std::vector<parklot::ContendedWait> heard;

TEST_F(Profile, HookHearsOfEachWaitWithOrWithoutAProfile) {
  heard.clear();
  parklot::stop_contention_profile();
  parklot::set_contention_hook([](const parklot::ContendedWait& wait) { heard.push_back(wait); });
  parklot::FairMutex mutex;
  use_lock(mutex);
  contend(mutex);
  parklot::set_contention_hook(nullptr);
  contend(mutex);

  ASSERT_EQ(heard.size(), 1U);
  EXPECT_EQ(heard[0].lock, &mutex);
  EXPECT_EQ(heard[0].kind, "FairMutex");
  EXPECT_GE(heard[0].waited, kWait);
  EXPECT_EQ(read_contention_profile().folded(), "");
}

TEST_F(Profile, HookMayWaitForAnotherLockAndChangeErrno) {
  static parklot::Mutex metrics;
  heard.clear();
  parklot::set_contention_hook([](const parklot::ContendedWait& wait) {
    const std::lock_guard lock(metrics);
    heard.push_back(wait);
    errno = EIO;
  });
  metrics.lock();
  block(
      [] {
        errno = EDOM;
        report_wait(1ms);
        EXPECT_EQ(errno, EDOM);
      },
      [] { metrics.unlock(); });
  EXPECT_EQ(heard.size(), 1U);
}

TEST(ParkedThreads, NamesEachThreadLongestWaitFirst) {
  EXPECT_TRUE(parked_threads().empty());
  parklot::Mutex mutex;
  parklot::Event event;
  std::atomic<pid_t> id = 0;
  mutex.lock();
  std::thread first([&] {
    id = gettid();
    pthread_setname_np(pthread_self(), "first");
    use_lock(mutex);
  });
  await_waiters(1);
  std::thread second([&] { EXPECT_TRUE(event.wait_for(1h)); });
  await_waiters(2);
  const auto threads = parked_threads();
  mutex.unlock();
  event.set();
  first.join();
  second.join();

  EXPECT_EQ(threads[0].id, static_cast<std::uint64_t>(id));
  EXPECT_EQ(threads[0].name, "first");
  EXPECT_EQ(threads[0].key, &mutex);
  EXPECT_EQ(threads[0].kind, "Mutex");
  EXPECT_FALSE(threads[0].has_deadline);
  EXPECT_GE(threads[0].waited, threads[1].waited + kWait);
  EXPECT_EQ(threads[1].key, &event);
  EXPECT_EQ(threads[1].kind, "Event");
  EXPECT_TRUE(threads[1].to_string().ends_with(", with a deadline"));
  EXPECT_TRUE(parked_threads().empty());
}

TEST(ParkedThreads, GivesTheLockThatAWriterWaitsForAndNotTheReadersSlot) {
  parklot::PairLock<int> pair;
  auto reading = pair.read();
  pair.store(1);
  block([&] { pair.store(2); },
        [&] {
          EXPECT_EQ(parked_threads()[0].kind, "an elided reader");
          const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(parked_threads()[0].key) -
                                        reinterpret_cast<std::uintptr_t>(&pair);
          EXPECT_LT(offset, sizeof pair);
          reading.reset();
        });
}

TEST(ParkedThreads, FindsEveryWaiterOfEveryKeyInOneBucket) {
  std::vector<char> bytes(1 << 16);
  std::vector<const void*> keys;
  for (const char& byte : bytes) {
    if (keys.size() < 12 && parklot::internal::bucket_of(&byte) == 0) {
      keys.insert(keys.end(), 2, &byte);
    }
  }
  ASSERT_EQ(keys.size(), 12U);
  std::vector<std::thread> threads;
  threads.reserve(keys.size());
  for (const void* key : keys) {
    threads.emplace_back([key] { parklot::park(key, [] { return true; }); });
  }
  await_waiters(keys.size());
  std::vector<const void*> found;
  for (const auto& thread : parked_threads()) {
    EXPECT_EQ(thread.kind, "custom");
    found.push_back(thread.key);
  }
  std::ranges::sort(found);
  EXPECT_EQ(found, keys);
  for (const void* key : keys) parklot::unpark_all(key);
  for (std::thread& thread : threads) thread.join();
}

TEST(ParkedThreads, AreForgottenInAForkedChild) {
  parklot::Event event;
  block([&] { event.wait(); },
        [&] {
          const pid_t child = fork();
          if (child == 0) _exit(parked_threads().empty() ? 0 : 1);
          int status = -1;
          EXPECT_EQ(waitpid(child, &status, 0), child);
          EXPECT_EQ(status, 0);
          event.set();
        });
}

TEST(UncheckedBuild, SaysThatItCannotFindDeadlocks) {
  if (parklot::kCheckedBuild) GTEST_SKIP() << "this is a checked build";
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_DEATH(parklot::find_deadlocks(), "needs a build with PARKLOT_CHECKED");
  EXPECT_DEATH(parklot::DeadlockWatchdog(), "needs a build with PARKLOT_CHECKED");
}

}  // namespace
