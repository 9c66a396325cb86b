// Unlocking by store: every way in which a flag changes while an unlock is under way.
#include <cstdint>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/fence/tuning.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/model/locks.h"

namespace parklot::model {
namespace {

using internal::Heat;
using internal::HeatPin;

// Leaves the flag of `lock` hot, with one pin for a thread to drop.
void leave_pin(const void* lock) {
  heat(lock);
  HeatPin(lock).lend(1);
}

// The same, and the flag is kPinned.
void leave_marked_pin(const void* lock) {
  leave_pin(lock);
  try_cooling(lock);
  check(heat_of(lock) == Heat::kPinned, "a flag with a pin was not marked");
}

// Thread 0 unlocks while thread 1 comes to park. Thread 2, if there is one, calls meddle().
struct UnlockAgainstPark : Locked<Mutex> {
  UnlockAgainstPark() { lock.lock(); }
  void run(int thread) {
    if (thread == 0) {
      section.pass();
      lock.unlock();
    } else if (thread == 1) {
      pass();
    } else {
      meddle();
    }
  }
  virtual void meddle() = 0;
  virtual ~UnlockAgainstPark() = default;
};

// Another lock on the same flag may have begun the warming.
struct Warms : UnlockAgainstPark {
  Mutex& neighbour = make_in_bucket<Mutex>(0);
  Warms() { check(internal::HeatFlag(&lock).is_cold(), "the flag did not start cold"); }
  void meddle() override { const HeatPin pin(&neighbour); }
};
const Case<Warms> store("store_against_park", {.preemptions = 4, .oddities = 2});
const Case<Warms> warming("warming_is_not_hot", {.threads = 3});
const Case<Warms> refused("fence_refused_later", {.threads = 3, .fence = Fence::kRefusedLater});

// The refusal is met on another flag, and heats this one too.
struct RefusedElsewhere : UnlockAgainstPark {
  Mutex& stranger = make_in_bucket<Mutex>(1);
  void meddle() override { const HeatPin pin(&stranger); }
};
const Case<RefusedElsewhere> elsewhere("fence_refused_elsewhere",
                                       {.threads = 3, .fence = Fence::kRefusedLater});

// Fences are in debt, so one for another flag heats this one too.
struct WarmedWithAnother : RefusedElsewhere {
  WarmedWithAnother() { internal::fence_costs.debt_ends = INT64_MAX / 2; }
  ~WarmedWithAnother() override {
    check(!internal::HeatFlag(&lock).is_cold(), "a fence in debt left a flag cold");
  }
};
const Case<WarmedWithAnother> with_another("warmed_with_another", {.threads = 3});

// Fences have proved slow, so the next is the last, whichever flag it is for.
struct TooSlow : RefusedElsewhere {
  TooSlow() { internal::fence_costs.slow_fences = internal::tuning::kMostSlowFences; }
  ~TooSlow() override {
    check(!process_fence_enabled(), "a slow fence was kept");
    check(!internal::HeatFlag(&lock).is_cold(), "the last fence left a flag cold");
  }
};
const Case<TooSlow> too_slow("fence_too_slow", {.threads = 3});

struct SwitchedOff : UnlockAgainstPark {
  void meddle() override { disable_process_fence(); }
  ~SwitchedOff() override { check(!internal::HeatFlag(&lock).is_cold(), "a flag stayed cold"); }
};
const Case<SwitchedOff> switched_off("fence_switched_off", {.threads = 3});

struct Cools : UnlockAgainstPark {
  Cools() { heat(&lock); }
  void meddle() override { try_cooling(&lock); }
};
const Case<Cools> cools("cooling_against_park", {.threads = 3, .random = 10'000});

// Shows that the case above does reach a cooling, and that none follows the switch.
struct CoolsUnlessOff {
  Mutex lock;
  CoolsUnlessOff() {
    heat(&lock);
    try_cooling(&lock);
    check(internal::HeatFlag(&lock).is_cold(), "a quiet flag did not cool");
    heat(&lock);
  }
  void run(int thread) { thread == 0 ? try_cooling(&lock) : disable_process_fence(); }
  ~CoolsUnlessOff() { check(!internal::HeatFlag(&lock).is_cold(), "cooled without a fence"); }
};
const Case<CoolsUnlessOff> cools_off("cooling_against_switching_off",
                                     {.preemptions = 3, .random = 2'000, .clock = Clock::kJumps});

// The flag is marked as kPinned while its last pin is dropped. With a third thread, a new pin comes
// and goes too. Neither the mark nor kPinned may outlast the pins.
struct MarksAgainstDrop {
  Mutex lock;
  MarksAgainstDrop() { leave_pin(&lock); }
  void run(int thread) {
    if (thread == 0) return HeatPin::drop(&lock, internal::fork_epoch());
    if (thread == 1) return try_cooling(&lock);
    const HeatPin pin(&lock);
    step();
    check(heat_of(&lock) == Heat::kHot || heat_of(&lock) == Heat::kPinned, "cold under a pin");
  }
};
const Case<MarksAgainstDrop> marks("marking_against_last_drop",
                                   {.preemptions = 4, .oddities = 2, .random = 2'000});
const Case<MarksAgainstDrop> marks_anew("marking_against_new_pin", {.threads = 3, .random = 5'000});

// The last pin of a kPinned flag is dropped and the flag cooled, while the parker takes its own.
struct Unmarks : UnlockAgainstPark {
  Unmarks() { leave_marked_pin(&lock); }
  void meddle() override {
    HeatPin::drop(&lock, internal::fork_epoch());
    try_cooling(&lock);
  }
};
const Case<Unmarks> unmarks("unmarking_against_park", {.threads = 3, .random = 10'000});

// A wish to hear of releases makes a cold flag warming without a fence, and it is cooled again.
struct Reports : UnlockAgainstPark {
  void meddle() override {
    internal::make_releases_report(&lock);
    try_cooling(&lock);
  }
};
const Case<Reports> reports("reporting_against_park", {.threads = 3, .random = 10'000});

// It takes the mark off a kPinned flag, which must stay hot for the parker.
struct ReportsWhilePinned : Reports {
  ReportsWhilePinned() { leave_marked_pin(&lock); }
  ~ReportsWhilePinned() override { HeatPin::drop(&lock, internal::fork_epoch()); }
};
const Case<ReportsWhilePinned> reports_pinned("reporting_while_pinned",
                                              {.threads = 3, .oddities = 0, .random = 5'000});

// Nobody makes a fence here, so a flag that has cooled must not be hot again.
struct ReportsAgainstCooling {
  Mutex lock;
  bool has_cooled = false;
  ReportsAgainstCooling() { leave_marked_pin(&lock); }
  void run(int thread) {
    if (thread == 0) return internal::make_releases_report(&lock);
    HeatPin::drop(&lock, internal::fork_epoch());
    try_cooling(&lock);
    has_cooled = heat_of(&lock) == Heat::kCold;
  }
  ~ReportsAgainstCooling() {
    check(!has_cooled || heat_of(&lock) != Heat::kHot, "hot without a fence");
  }
};
const Case<ReportsAgainstCooling> reports_cooling("reporting_against_cooling",
                                                  {.preemptions = 4, .random = 2'000});

// The locks are in use before the library's constructor cools the flags.
struct Loads : UnlockAgainstPark {
  void meddle() override { load_library(); }
};
const Case<Loads> loads("load_against_park", {.threads = 3, .loaded = false});

// Until then no flag may be made kPinned for good, although none can cool.
struct MarksBeforeLoad {
  Mutex lock;
  void run(int thread) {
    if (thread == 0) return load_library();
    const HeatPin pin(&lock);
    try_cooling(&lock);
  }
};
const Case<MarksBeforeLoad> marks_early("marking_against_load", {.random = 2'000, .loaded = false});

// Two locks share a bucket and a flag, which cools and warms over and over.
struct Neighbours {
  Locked<Mutex> first;
  Locked<Mutex> second;
  void run(int thread) {
    Locked<Mutex>& mine = thread % 2 == 0 ? first : second;
    for (int round = 0; round < 2; ++round) {
      thread == 4 ? mine.pass_or_time_out() : mine.pass();
      if (thread < 2) try_cooling(&mine.lock);
    }
  }
};
const Case<Neighbours> neighbours(
    "neighbours", {.threads = 5, .exhaustive = false, .random = 40'000, .clock = Clock::kRaces});

}  // namespace
}  // namespace parklot::model
