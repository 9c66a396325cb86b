// The profile by lock, its table, and the names of locks.
#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <memory>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_format.h"
#include "gtest/gtest.h"
#include "parklot/docs/examples/lock_metrics.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/records/lock_table.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/wording.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/watchdog.h"

namespace bank {
parklot::Mutex ledger;
std::array<parklot::Mutex, 32> tills;
}  // namespace bank

// As a mangled name, this would be `unsigned long`.
int m;

namespace {

using namespace std::chrono_literals;
using namespace waiting;
using parklot::LockProfile;
using parklot::internal::LockTable;
using parklot::internal::Nanos;
using parklot::internal::WaitTotal;

template <typename Lock>
[[gnu::noinline]] void hold_up(Lock& lock, std::chrono::milliseconds time) {
  lock.lock();
  std::jthread waiter([&] { use_lock(lock); });
  await_waiters(1, 0ms);
  await([end = std::chrono::steady_clock::now() + time] {
    return std::chrono::steady_clock::now() > end;
  });
  lock.unlock();
}

const LockProfile::Entry& entry_of(const LockProfile& profile, const void* lock) {
  for (const LockProfile::Entry& entry : profile.entries) {
    if (entry.lock.address == lock) return entry;
  }
  throw std::runtime_error("the profile lacks a lock:\n" + profile.to_string());
}

TEST(ByLock, TellsApartLocksThatAreTakenInOneFunction) {
  parklot::start_contention_profile();
  parklot::start_holder_profile();
  for (int i = 0; i < 3; ++i) hold_up(bank::ledger, 2ms);
  hold_up(bank::tills[17], 1ms);
  const auto on_heap = std::make_unique<parklot::RwLock>();
  hold_up(*on_heap, 1ms);
  parklot::stop_contention_profile();
  parklot::stop_holder_profile();

  const LockProfile profile = parklot::read_lock_profile();
  ASSERT_EQ(profile.entries.size(), 3U);
  const LockProfile::Entry& ledger = entry_of(profile, &bank::ledger);
  EXPECT_EQ(ledger.lock.kind, "Mutex");
  EXPECT_EQ(ledger.lock.symbol, "bank::ledger");
  EXPECT_EQ(ledger.waits, 3U);
  EXPECT_GE(ledger.worst_wait, 2ms);
  EXPECT_GE(ledger.waited, ledger.worst_wait + 4ms);
  EXPECT_LE(ledger.waited, 3 * (ledger.worst_wait + 1us));
  EXPECT_GE(ledger.charged, 5ms);
  EXPECT_EQ(ledger.holders.at(0).stack.back(), "(anonymous namespace)::hold_up<>");
  EXPECT_EQ(ledger.waiters.at(0).stack.back(), "waiting::use_lock<>");
  EXPECT_EQ(entry_of(profile, &bank::tills[17]).lock.symbol, "bank::tills+0x11");
  EXPECT_EQ(entry_of(profile, on_heap.get()).lock.symbol, "");
  EXPECT_EQ(entry_of(profile, on_heap.get()).lock.kind, "RwLock");
  for (std::size_t i = 1; i < 3; ++i) {
    const auto worst = [&](std::size_t at) {
      return std::max(profile.entries[at].waited, profile.entries[at].charged);
    };
    EXPECT_GE(worst(i - 1), worst(i));
  }

  parklot::start_contention_profile();
  parklot::start_holder_profile();
  EXPECT_EQ(parklot::read_lock_profile().to_string(), "");
}

TEST(ByLock, AsText) {
  const std::vector<std::string> outer = {"main", "serve", "handle", "rebuild",
                                          "std::mutex::unlock"};
  const std::vector<std::string> other = {"test", "serve", "handle", "rebuild"};
  const LockProfile profile{
      .entries = {{.lock = {&m, "Mutex", "m"},
                   .waited = 2s,
                   .worst_wait = 1500us,
                   .charged = 1s,
                   .holders = {{{"find"}, 400ms}, {outer, 300ms}, {other, 300ms}},
                   .waiters = {{{"main", "find"}, 2s}},
                   .waits = 1400},
                  {.lock = {&m, "RwLock", ""}, .charged = 5ms, .holders = {}, .waiters = {}}},
      .dropped_time = 1ms};
  const std::string first = absl::StrFormat(
      "Mutex at %p <m>: 2000.0 ms of waiting in 1400 waits, 1.500 ms at worst\n"
      "  holders  60%%     600.0 ms  rebuild < handle < serve\n"
      "           40%%     400.0 ms  find\n"
      "  waiters 100%%    2000.0 ms  find < main\n",
      &m);
  EXPECT_EQ(profile.to_string(1), first + "Other locks: 6.0 ms of waiting\n");
  EXPECT_EQ(profile.to_string(), first + absl::StrFormat("RwLock at %p: 5.0 ms of waiting\n", &m) +
                                     "Other locks: 1.0 ms of waiting\n");
}

TEST(Symbols, CoverPlainNamesAndLibrariesButNotTheStack) {
  parklot::internal::Namer namer;
  EXPECT_EQ(namer.lock(&m).symbol, "m");
  EXPECT_EQ(namer.lock(&namer).symbol, "");
  EXPECT_EQ(namer.lock(nullptr).symbol, "");
#ifdef __GLIBC__
  EXPECT_EQ(namer.lock(stderr).symbol, "_IO_2_1_stderr_");
#endif
}

TEST(Names, StayTextInEveryFormat) {
  const std::vector<parklot::ContentionProfile::Entry> stacks = {{{"a;b\nforged 1\x1b[2J"}, 1ms}};
  EXPECT_EQ(parklot::ContentionProfile{stacks}.folded(), "a,b\\x0aforged 1\\x1b[2J 1000\n");
  const LockProfile profile{{{.lock = {&m, "k\"\n", "s\\\r"},
                              .waited = 1ms,
                              .holders = stacks,
                              .waiters = {},
                              .waits = 1}}};
  EXPECT_EQ(
      profile.to_string(),
      absl::StrFormat("k\"\\x0a at %p <s\\\\x0d>: 1.0 ms of waiting in 1 wait, 0.000 ms at worst\n"
                      "  holders 100%%       1.0 ms  a;b\\x0aforged 1\\x1b[2J\n",
                      &m));
  EXPECT_NE(lock_metrics(profile).find("_total{kind=\"k\\\"\\n\",lock=\"s\\\\\r\"} 1\n"),
            std::string::npos);
  const parklot::ParkedThread thread{.id = 7, .name = "a\"\n", .key = &m, .kind = "\t"};
  EXPECT_EQ(thread.to_string(),
            absl::StrFormat("thread 7 \"a\\x22\\x0a\" has waited 0.000 s for \\x09 at %p", &m));
}

TEST(Symbols, ShortenAFunctionsName) {
  using parklot::internal::bare_name;
  EXPECT_EQ(bare_name("main"), "main");
  EXPECT_EQ(bare_name("Map<int, Pair<a, b> >::at(int) const &"), "Map<>::at");
  EXPECT_EQ(bare_name("unsigned int parklot::park<f(int)>(void (*)(int))"), "parklot::park<>");
  EXPECT_EQ(bare_name("(anonymous namespace)::run(int) [clone .cold]"),
            "(anonymous namespace)::run");
  EXPECT_EQ(bare_name("Job::run() const::{lambda(int)#1}::operator()(int) const"),
            "Job::run::{lambda#1}::operator()");
  EXPECT_EQ(bare_name("Log& operator<< <int>(Log&, int)"), "operator<<<>");
  EXPECT_EQ(bare_name("decltype ({parm#1}()) app::call<F>(F)"), "app::call<>");
  EXPECT_EQ(bare_name("decltype(auto) app::Box<int>::call<F>(F)"), "app::Box<>::call<>");
  EXPECT_EQ(bare_name("Map<my_operator>::at(int)"), "Map<>::at");
  EXPECT_EQ(bare_name("operator new(unsigned long)"), "operator new");
}

Nanos time_of(const LockTable::Lock& lock, std::size_t stack) {
  Nanos sum = 0;
  for (const auto& [number, time] : lock.stacks) sum += number == stack ? time : 0;
  return sum;
}

TEST(LockTable, KeepsALateAndBusyLockAmongVeryManyAndLosesNoTime) {
  const auto table = std::make_unique<LockTable>();
  const std::vector<char> locks(100'000);
  const char busy = 0;
  Nanos added = 0;
  for (std::size_t i = 0; i < locks.size(); ++i, added += 1000) {
    table->add(&locks[i], {}, 0, WaitTotal{1000}, 0);
    if (i < locks.size() / 2 || i % 100 != 0) continue;
    // One stack has most of its time, and comes after hundreds of others.
    table->add(&busy, {}, i < 70'000 || i % 500 == 0 ? i / 100 : 7, WaitTotal{2000},
               static_cast<Nanos>(i));
    added += 2000;
  }
  Nanos kept = 0;
  LockTable::Lock worst;
  for (const LockTable::Lock& lock : table->read()) {
    kept += lock.total.time;
    if (lock.total.time > worst.total.time) worst = lock;
  }
  EXPECT_EQ(kept + table->dropped_time(), added);
  EXPECT_EQ(worst.key.address(), &busy);
  EXPECT_EQ(worst.total.time, 500 * 2000);
  EXPECT_EQ(worst.longest, 99'900);
  EXPECT_EQ(time_of(worst, 7), 240 * 2000);
}

TEST(LockTable, KeepsTwoBusyStacksThatTakeTurnsAfterManyLargeOnes) {
  const auto table = std::make_unique<LockTable>();
  const char lock = 0;
  for (std::size_t stack = 10; stack < 30; ++stack)
    table->add(&lock, {}, stack, WaitTotal{20'000}, 0);
  for (std::size_t i = 0; i < 2000; ++i) table->add(&lock, {}, i % 2, WaitTotal{1000}, 0);
  EXPECT_GT(time_of(table->read().at(0), 0), 900'000);
  EXPECT_GT(time_of(table->read().at(0), 1), 900'000);
}

}  // namespace
