// A user's own primitives in the diagnostics.
#include <cstddef>
#include <cstdlib>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "gtest/gtest.h"
#include "parklot/docs/examples/custom_primitives.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/parking/diagnostics/waiting.h"
#include "parklot/tests/support/watchdog.h"

SmallLock small_lock;

namespace {

using namespace waiting;

class Custom : public testing::Test {
 protected:
  Custom() {
    parklot::start_contention_profile();
    parklot::start_holder_profile();
  }

  ~Custom() override {
    parklot::set_contention_hook(nullptr);
    parklot::stop_contention_profile();
    parklot::stop_holder_profile();
  }
};

// Returns the kind that parked_threads() gives meanwhile.
std::string_view park_once(const parklot::ParkOptions& options) {
  std::string_view kind;
  block([&] { parklot::park(&kind, [] { return true; }, options); },
        [&] {
          kind = parklot::parked_threads().at(0).kind;
          parklot::unpark_one(&kind);
        });
  return kind;
}

[[gnu::noinline]] void hold_small_lock() {
  std::jthread waiter;
  const std::lock_guard lock(small_lock);
  waiter = std::jthread([] { use_lock(small_lock); });
  await_waiters(1);
}

bool has_frame(const parklot::ContentionProfile::Entry& entry, std::string_view function) {
  return parklot::ContentionProfile{{entry}}.folded().find(function) != std::string::npos;
}

TEST_F(Custom, LockIsInBothProfilesUnderItsName) {
  for (int i = 0; i < 3; ++i) hold_small_lock();
  const parklot::LockProfile profile = parklot::read_lock_profile();
  ASSERT_EQ(profile.entries.size(), 1U);
  const parklot::LockProfile::Entry& entry = profile.entries[0];
  EXPECT_EQ(entry.lock.kind, "SmallLock");
  EXPECT_EQ(entry.lock.symbol, "small_lock");
  EXPECT_EQ(entry.waits, 3U);
  EXPECT_GE(entry.waited, 3 * kWait);
  EXPECT_GE(entry.charged, 2 * kWait);
  EXPECT_TRUE(has_frame(entry.holders.at(0), "hold_small_lock")) << profile.to_string();
  EXPECT_TRUE(has_frame(entry.waiters.at(0), "use_lock")) << profile.to_string();
}

TEST_F(Custom, LockKeepsItsNameInTheHolderProfileAlone) {
  parklot::stop_contention_profile();
  hold_small_lock();
  EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.kind, "SmallLock");
}

TEST_F(Custom, LockIsNotNamedAfterAnIdleWaiterOnItsKey) {
  parklot::stop_contention_profile();
  const auto wait = [](parklot::ParkOptions options) {
    parklot::park(&small_lock, [] { return true; }, options);
  };
  const std::jthread idle(wait, parklot::ParkOptions{.name = "Condition"});
  await_waiters(1);
  const std::jthread waiter(wait, parklot::ParkOptions{.name = "Lock", .is_lock = true});
  await_waiters(2);
  parklot::unpark_all(&small_lock);
  EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.kind, "Lock");
}

TEST_F(Custom, IdleWaitIsListedButNotProfiled) {
  EXPECT_EQ(park_once({.name = "Gate"}), "Gate");
  EXPECT_EQ(park_once({}), "custom");
  EXPECT_EQ(parklot::read_lock_profile().to_string(), "");
}

TEST_F(Custom, EachParkIsOneWaitEvenIfItKeepsItsPlace) {
  for (int i = 0; i < 10; ++i) {
    block(
        [] {
          parklot::park(&small_lock, [] { return true; }, {.at_front = true, .is_lock = true});
        },
        [] {
          std::this_thread::sleep_for(kWait);  // Its listed wait may include an earlier thread's.
          parklot::unpark_one(&small_lock);
        });
  }
  parklot::park(&small_lock, [] { return false; }, {.is_lock = true});
  EXPECT_EQ(parklot::read_lock_profile().entries.at(0).waits, 10U);
}

TEST_F(Custom, LockNeedsNoName) {
  park_once({.is_lock = true});
  EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.kind, "a lock");
}

TEST_F(Custom, NameNeedOnlyLastAsLongAsThePark) {
  static std::string_view heard;
  parklot::set_contention_hook([](const parklot::ContendedWait& wait) { heard = wait.kind; });
  std::string name = "Passing";
  const std::string_view listed = park_once({.name = name.c_str(), .is_lock = true});
  name = "Changed";
  EXPECT_EQ(listed, "Passing");
  EXPECT_EQ(heard, "Passing");
  EXPECT_EQ(parklot::read_lock_profile().entries.at(0).lock.kind, "Passing");
}

TEST_F(Custom, LongNameIsCutBetweenCharacters) {
  const std::string start(62, 'x');
  EXPECT_EQ(park_once({.name = (start + "\xC3\xA9 and more").c_str()}), start);
}

// In a child, because the names are kept for good.
TEST_F(Custom, NamesBeyondTheRoomAreLeftOut) {
  const auto fill = [] {
    std::vector<std::string_view> kinds(300);
    for (std::size_t i = 0; i < kinds.size(); ++i)
      kinds[i] = park_once({.name = std::to_string(i).c_str()});
    std::_Exit(kinds[200] == "200" && kinds.back() == "custom" ? 0 : 1);
  };
  EXPECT_EXIT(fill(), testing::ExitedWithCode(0), "");
}

}  // namespace
