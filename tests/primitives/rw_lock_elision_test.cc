// RwLock's reads that write nothing to it: by slot, and in hardware transactions.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <shared_mutex>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/parking/hardware_elision.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/parking/internal/waiting/polling.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/platform/internal/transaction.h"
#include "parklot/platform/internal/tsan.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/threads.h"
#include "parklot/tests/support/watchdog.h"

#ifndef _WIN32
#include <sys/mman.h>
#endif

namespace parklot::test {
namespace {

using internal::transaction_unit;
using internal::TransactionStart;
using internal::TransactionUnit;
using internal::tuning::kTransactionAttempts;

constexpr std::uint32_t kMostSkippedElisions =
    (1U << internal::waiting::BackOff<>::kMostDoublings) - 1;

std::thread start(std::function<void()> body) { return std::thread(std::move(body)); }
void run_many(int count, const std::function<void(int)>& body) { run_threads(count, body); }

bool try_write(RwLock& lock) { return std::unique_lock(lock, std::try_to_lock).owns_lock(); }

// The read leaves the word alone, and yet this thread's own tries see it.
void expect_an_elided_read(RwLock& lock) {
  const auto word = word_of(lock);
  lock.lock_shared();
  const bool word_changed = word_of(lock) != word;
  const bool seen = lock.is_locked() && !try_write(lock);
  lock.unlock_shared();
  // Only now, since reporting a failure would abort a transaction.
  EXPECT_FALSE(word_changed);
  EXPECT_TRUE(seen);
}

void race_readers_and_a_writer() {
  RwLock lock;
  std::array<int, 2> pair{};
  std::atomic<bool> done = false;
  run_many(3, [&](int i) {
    for (int round = 0; i == 0 && round < 2000; ++round) {
      const std::lock_guard guard(lock);
      for (int& half : pair) ++half;
    }
    if (i == 0) done = true;
    while (!done.load(std::memory_order_relaxed)) {
      lock.lock_shared();
      const std::array<int, 2> seen = pair;
      lock.unlock_shared();
      ASSERT_EQ(seen[0], seen[1]);
    }
  });
  EXPECT_TRUE(is_idle(lock));
}

// Puts back the CPU's unit and the process's setting.
class Elision : public testing::Test {
 protected:
  Elision() { set_hardware_elision(false); }
  ~Elision() override {
    transaction_unit() = real_unit;
    set_hardware_elision(was_on_);
  }

  static inline const TransactionUnit real_unit = transaction_unit();

 private:
  bool was_on_ = hardware_elision_enabled();
};

// ---- In software

using Slots = Elision;

TEST_F(Slots, AreUsedFromAnOverlapOfReadsUntilTheNextWrite) {
  RwLock lock;
  for (int round = 0; round < 2; ++round) {
    for (int read = 0; read < 3; ++read) {
      const std::shared_lock alone(lock);
      EXPECT_EQ(counted_readers(lock), 1U);
    }
    prime(lock);
    expect_an_elided_read(lock);
    expect_an_elided_read(lock);
    EXPECT_TRUE(try_write(lock));
    EXPECT_EQ(word_of(lock), 0U);
  }
}

TEST_F(Slots, ReadsWorkOnALockInReadOnlyMemory) {
#ifdef _WIN32
  GTEST_SKIP() << "needs mprotect";
#else
  constexpr std::size_t kSize = sizeof(RwLock);
  void* page = mmap(nullptr, kSize, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ASSERT_NE(page, MAP_FAILED);
  RwLock& lock = *new (page) RwLock;
  prime(lock);
  ASSERT_EQ(mprotect(page, kSize, PROT_READ), 0);
  for (int i = 0; i < 5000; ++i) expect_an_elided_read(lock);
  EXPECT_EQ(munmap(page, kSize), 0);
#endif
}

TEST_F(Slots, AWriterThatMustParkMovesTheirReadsToTheCount) {
  RwLock lock;
  const Key readers = begin_read(lock, Way::kBySlot);
  ASSERT_EQ(counted_readers(lock), 0U);
  bool written = false;
  std::thread writer = start([&] {
    const std::lock_guard guard(lock);
    written = true;
  });
  await_parked(readers, 1);
  EXPECT_EQ(counted_readers(lock), 1U);
  EXPECT_FALSE(written);
  lock.unlock_shared();
  writer.join();
  EXPECT_TRUE(written);
}

// A reader that looked before the writer came holds its slot for a moment before it turns back.
TEST_F(Slots, AReaderThatTurnsBackDoesNotHideTheWriter) {
  RwLock lock;
  prime(lock);
  const internal::SlotRef slot(internal::find_or_take_row(internal::thread_pointer()), &lock);
  const std::lock_guard guard(lock);
  ASSERT_TRUE(slot.try_claim());
  EXPECT_TRUE(lock.is_locked_exclusive());
  EXPECT_TRUE(slot.try_empty());
}

TEST_F(Slots, AThreadHoldsThousandsOfLocks) {
#ifdef PARKLOT_INTERNAL_TSAN_ANNOTATIONS
  // ThreadSanitizer's deadlock detector ends the program at 64 held locks of any kind.
  std::vector<RwLock> locks(48);
#else
  std::vector<RwLock> locks(5000);
#endif
  for (RwLock& lock : locks) prime(lock);
  for (RwLock& lock : locks) lock.lock_shared();
  const auto by_slot = std::ranges::count(locks, 0U, counted_readers);
  EXPECT_TRUE(by_slot > 0 && by_slot <= internal::kSlotsPerRow) << by_slot;
  // From the back first, where the locks have to pass over the slots of those at the front.
  for (std::size_t i = 0; i < locks.size(); ++i) {
    RwLock& lock = locks[i % 2 == 0 ? locks.size() - 1 - i / 2 : i / 2];
    ASSERT_FALSE(try_write(lock));
    lock.unlock_shared();
    ASSERT_TRUE(try_write(lock));
  }
}

// A thread that shared a slot would have to count itself. They begin their reads one by one, since
// a read that begins just as its row changes hands is counted too.
TEST_F(Slots, NoTwoOf192ThreadsShareOneAndAWriterSeesEach) {
  constexpr int kThreads = 192;
  RwLock lock;
  std::mutex turn;
  std::mutex turn_to_leave;
  std::atomic<int> arrivals = 0;
  int left = kThreads;
  const auto meet = [&](int times) {
    if (++arrivals == times * kThreads) unpark_all(&arrivals);
    park(&arrivals, [&] { return arrivals < times * kThreads; });
  };
  run_many(kThreads, [&](int) {
    {
      const std::lock_guard guard(turn);
      prime(lock);
      expect_an_elided_read(lock);
    }
    meet(1);
    prime(lock);
    meet(2);
    turn.lock();
    lock.lock_shared();
    turn.unlock();
    meet(3);
    const std::lock_guard guard(turn_to_leave);
    EXPECT_EQ(counted_readers(lock), 0U);
    lock.unlock_shared();
    EXPECT_EQ(try_write(lock), --left == 0);
  });
  EXPECT_TRUE(is_idle(lock));
}

TEST_F(Slots, AThreadThatCanGetNoRowIsCounted) {
  RwLock lock;
  prime(lock);
  const std::uint32_t other_lock = 0;
  const std::uint32_t set = internal::set_of(internal::home_row_of(internal::thread_pointer()));
  std::vector<internal::SlotRef> held;
  for (std::uint32_t i = 0; i < internal::kRowsPerSet; ++i) {
    const std::uint32_t row = set * internal::kRowsPerSet + i;
    internal::reader_state().ownership.owners[row] = 0;
    ASSERT_TRUE(held.emplace_back(row, &other_lock).try_claim());
  }
  lock.lock_shared();
  EXPECT_EQ(counted_readers(lock), 1U);
  lock.unlock_shared();
  for (const internal::SlotRef& slot : held) EXPECT_TRUE(slot.try_empty());
  expect_an_elided_read(lock);
}

TEST_F(Slots, ReadersNeverSeeHalfAWrite) { race_readers_and_a_writer(); }

// ---- In hardware

// An abort undoes everything since begin(), so to software every abort is one that begin() returns.
// This unit plays those from a script. It isolates nothing, so only one thread may use it.
class Simulated : public Elision {
 protected:
  Simulated() {
    unit = {};
    transaction_unit() = {[] { return unit.usable; }, begin, commit};
    EXPECT_TRUE(set_hardware_elision(true));
  }
  ~Simulated() override { EXPECT_EQ(unit.depth, 0); }

  // Runs `body` on a thread with no history of aborts, whose reads of `lock` may be elided.
  void on_new_thread(const std::function<void()>& body) {
    start([&] {
      forget_history();
      set_hardware_elision(false);
      prime(lock);
      set_hardware_elision(true);
      body();
    }).join();
    EXPECT_TRUE(is_idle(lock));
  }

  // Reads once, and returns whether that was in a transaction.
  bool read() {
    const std::shared_lock guard(lock);
    EXPECT_EQ(counted_readers(lock), 0U);
    EXPECT_FALSE(try_write(lock));
    return unit.depth != 0;
  }

  // How many reads pass before one begins a transaction.
  std::uint32_t skipped_reads() {
    const std::uint32_t before = unit.begins;
    std::uint32_t reads = 0;
    for (; unit.begins == before; ++reads) read();
    return reads - 1;
  }

  struct Unit {
    bool usable = true;
    TransactionStart abort = TransactionStart::kAborted;
    std::uint32_t aborts_left = 0;
    std::function<void()> before_begin;
    std::uint32_t begins = 0;
    std::uint32_t commits = 0;
    int depth = 0;
  };
  static Unit unit;
  RwLock lock;

 private:
  static TransactionStart begin() {
    ++unit.begins;
    if (unit.before_begin) unit.before_begin();
    if (unit.aborts_left != 0) {
      --unit.aborts_left;
      return unit.abort;
    }
    ++unit.depth;
    return TransactionStart::kStarted;
  }

  static void commit() {
    EXPECT_GT(unit.depth--, 0) << "a commit outside a transaction faults";
    ++unit.commits;
  }
};
Simulated::Unit Simulated::unit;

TEST_F(Simulated, AReadIsOneTransactionThatItsOwnTriesSee) {
  on_new_thread([&] {
    expect_an_elided_read(lock);
    EXPECT_TRUE(read());
    EXPECT_EQ(unit.begins, 2U);
    EXPECT_EQ(unit.commits, 2U);
  });
}

TEST_F(Simulated, NothingBeginsWhileItIsOffOrUnusable) {
  on_new_thread([&] {
    EXPECT_FALSE(set_hardware_elision(false));
    EXPECT_FALSE(read());
    unit.usable = false;
    EXPECT_FALSE(set_hardware_elision(true));
    EXPECT_FALSE(hardware_elision_enabled());
    EXPECT_FALSE(read());
    EXPECT_EQ(unit.begins, 0U);
  });
}

TEST_F(Simulated, AReadEndsAsItBeganWhenTheSettingChanges) {
  on_new_thread([&] {
    lock.lock_shared();
    set_hardware_elision(false);
    lock.unlock_shared();
    lock.lock_shared();
    set_hardware_elision(true);
    lock.unlock_shared();
    EXPECT_EQ(unit.begins, 1U);
    EXPECT_EQ(unit.commits, 1U);
  });
}

TEST_F(Simulated, TransientAbortsAreRetriedUpToABound) {
  on_new_thread([&] {
    unit.abort = TransactionStart::kAbortedTransient;
    unit.aborts_left = kTransactionAttempts - 1;
    EXPECT_TRUE(read());
    EXPECT_EQ(unit.begins, kTransactionAttempts);
    unit.aborts_left = 1000;
    EXPECT_FALSE(read());
    EXPECT_EQ(unit.begins, 2 * kTransactionAttempts);
  });
}

TEST_F(Simulated, OtherAbortsAreNotRetried) {
  on_new_thread([&] {
    unit.aborts_left = 1;
    EXPECT_FALSE(read());
    EXPECT_EQ(unit.begins, 1U);
  });
}

TEST_F(Simulated, AbortsBackOffUpToABoundAndCommitsForgiveThem) {
  for (const auto abort : {TransactionStart::kAborted, TransactionStart::kAbortedTransient}) {
    on_new_thread([&] {
      unit.abort = abort;
      unit.aborts_left = 1000;
      EXPECT_FALSE(read());
      for (std::uint32_t power = 1; power <= 4 * kMostSkippedElisions; power *= 2) {
        EXPECT_EQ(skipped_reads(), std::min(power - 1, kMostSkippedElisions));
      }
      unit.aborts_left = 0;
      EXPECT_EQ(skipped_reads(), kMostSkippedElisions);
      for (int commit = 0; commit < 16; ++commit) EXPECT_EQ(skipped_reads(), 0U);
      unit.aborts_left = 1000;
      EXPECT_EQ(skipped_reads(), 0U);
      EXPECT_EQ(skipped_reads(), 0U);
    });
  }
}

// The second case is a writer that aborts the transaction, and still holds the lock at the retry.
TEST_F(Simulated, AReaderThatFindsAWriterLeavesItsTransactionToWait) {
  for (const std::uint32_t aborts : {0U, 1U}) {
    on_new_thread([&] {
      bool written = false;
      std::thread writer;
      unit.abort = TransactionStart::kAbortedTransient;
      unit.aborts_left = aborts;
      unit.before_begin = [&] {
        if (writer.joinable()) return;
        writer = start([&] {
          const std::lock_guard guard(lock);
          await_parked(read_key_of(lock), 1);
          EXPECT_EQ(unit.depth, 0);
          written = true;
        });
        await([&] { return lock.is_locked_exclusive(); });
      };
      lock.lock_shared();
      EXPECT_TRUE(written);
      lock.unlock_shared();
      writer.join();
      unit.before_begin = nullptr;
    });
  }
}

TEST_F(Simulated, AFurtherReadOfTheSameLockIsCounted) {
  for (const auto again : {&RwLock::lock_shared, &RwLock::lock_shared_recursive}) {
    on_new_thread([&] {
      lock.lock_shared();
      (lock.*again)();
      EXPECT_EQ(unit.depth, 1);
      EXPECT_EQ(counted_readers(lock), 1U);
      lock.unlock_shared();
      EXPECT_EQ(unit.depth, 0);
      EXPECT_FALSE(try_write(lock));
      lock.unlock_shared();
    });
  }
}

TEST_F(Simulated, ReadsOfSeveralLocksNestAndEndInAnyOrder) {
  on_new_thread([&] {
    std::array<RwLock, 32> locks;
    for (RwLock& each : locks) prime(each);
    for (RwLock& each : locks) each.lock_shared();
    EXPECT_GT(unit.depth, 1);
    for (RwLock& each : locks) {
      EXPECT_EQ(unit.depth, std::ranges::count_if(locks, [](const RwLock& held) {
                  return held.is_locked() && counted_readers(held) == 0;
                }));
      EXPECT_FALSE(try_write(each));
      each.unlock_shared();
      EXPECT_TRUE(try_write(each));
    }
  });
}

using Rtm = Elision;

TEST_F(Rtm, IsNotUsedWhereItAlwaysAborts) {
  constexpr std::uint32_t kBit = 1U << 11;
  EXPECT_TRUE(internal::cpuid_allows_rtm(kBit, ~kBit));
  EXPECT_FALSE(internal::cpuid_allows_rtm(kBit, kBit));
  EXPECT_FALSE(internal::cpuid_allows_rtm(~kBit, 0));
}

TEST_F(Rtm, TheInstructionsAreInTheBinary) {
#if defined(__x86_64__) || defined(__i386__)
  const auto has = [](auto* function, std::string_view opcode) {
    // Room for a sanitizer's prologue.
    return std::string_view(reinterpret_cast<const char*>(function), 256).find(opcode) !=
           std::string_view::npos;
  };
  EXPECT_TRUE(has(real_unit.begin, "\xC7\xF8")) << "xbegin";
  EXPECT_TRUE(has(real_unit.commit, "\x0F\x01\xD5")) << "xend";
#else
  GTEST_SKIP() << "only x86 has RTM";
#endif
}

TEST_F(Rtm, ReadsCommitOnThisCpu) {
  if (!set_hardware_elision(true)) GTEST_SKIP() << "this CPU has no working RTM";
  // An abort takes the increment back.
  static thread_local int commits;
  transaction_unit().commit = [] {
    ++commits;
    real_unit.commit();
  };
  commits = 0;
  RwLock lock;
  prime(lock);
  for (int i = 0; i < 100'000; ++i) expect_an_elided_read(lock);
  EXPECT_GT(commits, 0);
  race_readers_and_a_writer();
}

}  // namespace
}  // namespace parklot::test
