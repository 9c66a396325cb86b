// Runs the cache of read-mostly.md. A step that waited for the wrong lock would hang its test.
#include "parklot/docs/examples/cache.h"

#include <string>
#include <thread>

#include "gtest/gtest.h"
#include "parklot/tests/support/watchdog.h"

namespace parklot::test {
namespace {

// What another thread gets for `key`, if a miss would load `loaded`.
std::string get_on_another_thread(Cache& cache, int key, const std::string& loaded) {
  std::string value;
  std::thread([&] { value = cache.get(key, [&](int) { return loaded; }); }).join();
  return value;
}

TEST(Cache, AHitDoesNotLoad) {
  Cache cache;
  int loads = 0;
  const auto load = [&](int key) {
    ++loads;
    return std::to_string(key);
  };
  EXPECT_EQ(cache.get(7, load), "7");
  EXPECT_EQ(cache.get(7, load), "7");
  EXPECT_EQ(loads, 1);
}

TEST(Cache, ALoadBlocksNobodyAndTheFirstValueStoredWins) {
  Cache cache;
  const auto overtaken_load = [&](int key) {
    EXPECT_EQ(get_on_another_thread(cache, key, "quick"), "quick");
    return "slow";
  };
  EXPECT_EQ(cache.get(1, overtaken_load), "quick");
}

TEST(Cache, HitsCarryOnDuringTheSearchForStaleEntries) {
  Cache cache;
  cache.get(1, [](int) { return "stale"; });
  cache.get(2, [](int) { return "fresh"; });
  cache.erase_if([&](const std::string& value) {
    EXPECT_EQ(get_on_another_thread(cache, 1, "reloaded"), "stale");
    return value == "stale";
  });
  EXPECT_EQ(get_on_another_thread(cache, 1, "reloaded"), "reloaded");
  EXPECT_EQ(get_on_another_thread(cache, 2, "reloaded"), "fresh");
}

}  // namespace
}  // namespace parklot::test
