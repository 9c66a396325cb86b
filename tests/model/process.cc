// The process around a case: platform/internal/os.h on the simulated machine, and a fresh table and
// fresh hints for every schedule.
#include <algorithm>
#include <array>
#include <cstddef>
#include <cstring>
#include <memory>
#include <vector>

#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/parking/internal/readers/rows.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/platform/internal/cancellation.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/sharing/process_block.h"
#include "parklot/platform/internal/transaction.h"
#include "parklot/primitives/internal/atomic_wait/counts.h"
#include "parklot/primitives/internal/once/runs.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/tests/model/case.h"
#include "parklot/tests/support/forced_turns.h"

namespace parklot::model {
namespace {

using internal::Nanos;

constexpr Nanos kMilli = 1'000'000;
constexpr Nanos kHour = 3'600'000 * kMilli;
// Longer than any spin, which therefore polls once.
constexpr Nanos kPause = kMilli / 10;

Plan plan;
Nanos now;
std::uint32_t process_id;

ForkHandlers handlers;

int naps;

std::vector<void (*)()>& load_functions() {
  static std::vector<void (*)()> functions;
  return functions;
}

template <typename T>
bool is_within(const void* address, const T& object) {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(&object) <
         sizeof object;
}

auto forks_seen() {
  internal::Table& table = internal::table();
  return std::array{&table.fence.forks_seen, &table.readers.forks_seen, &table.once.forks_seen,
                    &table.atomic_wait.forks_seen};
}

template <typename T>
void zero(T& object) {
  std::memset(static_cast<void*>(&object), 0, sizeof object);
}

// Of a large room the model uses only the start, and clearing the rest would slow every schedule.
void zero(internal::Table& table) {
  zero(internal::fence_state());
  zero(internal::lot_state());
  zero(internal::reader_state());
  zero(internal::hook_state());
  zero(table.once.as<internal::OnceRuns>());
  zero(internal::nesting::state());
  zero(internal::atomic_wait_counts());
  for (auto* count : forks_seen()) zero(*count);
}

void give_home(int thread) {
  const auto number = static_cast<std::uint32_t>(thread);
  const std::uint32_t set = plan.sets >> number & 1;
  const std::uint32_t place = plan.share_a_home ? 0 : number;
  const std::uint32_t home = set * internal::kRowsPerSet + place;
  std::uintptr_t& pointer = thread_pointers[thread];
  pointer = 0x1040 * (std::uintptr_t{number} + 1);
  while (internal::home_row_of(pointer) != home) pointer += 4;
  if (plan.share_a_home || thread >= plan.threads) return;
  auto& ownership = internal::reader_state().ownership;
  ownership.used[set].fetch_or(1U << place, kRelaxed);
  ownership.owners[home].store(pointer, kRelaxed);
}

}  // namespace

bool call_at_load(void (*function)()) noexcept {
  load_functions().push_back(function);
  return true;
}

void load_library() {
  for (auto* function : load_functions()) function();
}

void try_cooling(const void* lock) {
  internal::waiting::own_hints().uncontended_releases = internal::tuning::kReleasesPerCooling - 1;
  internal::note_uncontended_release(lock);
}

void heat(const void* lock) {
  const internal::HeatPin pin(lock);
  internal::fence_state().next_cooling.store(0, kRelaxed);
}

internal::Heat heat_of(const void* lock) {
  return internal::fence_state().heat[internal::bucket_of(lock)].latest();
}

void nap_at_next_contention(const void* lock) {
  internal::waiting::Gauge& gauge = internal::waiting::hints.locks.gauge_of(lock);
  if (!gauge.takes_turns()) test::force_turns(gauge, now);
  test::become_a_frequent_waiter();
}

int count_naps() { return naps; }

const ForkHandlers& fork_handlers() { return handlers; }

void become_process(std::uint32_t id) { process_id = id; }

void fork_without_child_handlers() {
  check(plan.fork != Fork::kNever, "a case that forks must say so in its plan");
  handlers.before();
  if (plan.fork == Fork::kZeroesAPage) std::construct_at(&internal::fork_marks());
  ++process_id;
}

void start_process(const Plan& next) {
  plan = next;
  process_id = 1;
  naps = 0;
  now = kHour;
  internal::find_flags();
  zero(internal::table());
  zero(internal::fork_marks());
  zero(internal::cpu_hints);
  zero(internal::fence_costs);
  zero(internal::next_victims);
  zero(internal::nesting::open_spins);
  zero(internal::waiting::hints);
  for (int thread = 0; thread < kMaxThreads; ++thread) give_home(thread);
  if (!plan.spins) internal::waiting::hints.yields.next_yield = INT64_MAX;
  if (plan.loaded) load_library();
}

void check_process_is_idle() {
  for (auto& bucket : internal::lot_state().buckets) {
    check(bucket.root == nullptr, "a waiter was left in the table");
    check(bucket.lock.try_lock(), "a bucket was left locked");
  }
  // A forked child forgets its parent's pins only when it first uses a flag.
  if (plan.fork != Fork::kNever) internal::try_to_cool(nullptr, /*may_repair=*/true);
  internal::FenceState& state = internal::fence_state();
  for (auto& pins : state.pins) check(pins.latest() == 0, "a pin or its mark was left");
  for (auto& flag : state.heat) {
    check(flag.latest() != internal::Heat::kPinned || !state.fence_works.latest(),
          "a heat flag was left unable to cool");
  }
}

bool is_unmodelled(const void* address) {
  if (is_within(address, internal::reader_state().ownership)) return !plan.share_a_home;
  if (plan.fork != Fork::kNever) return false;
  return is_within(address, internal::lot_state().forks) ||
         is_within(address, internal::fork_marks()) ||
         address == &internal::reader_state().has_inherited_reads ||
         std::ranges::count(forks_seen(), address) != 0;
}

}  // namespace parklot::model

namespace parklot::internal {

using model::now;
using model::plan;

Nanos steady_now() noexcept {
  if (plan.clock == model::Clock::kRaces) now += model::kMilli;
  if (plan.clock == model::Clock::kJumps && model::oddity("the clock jumps")) now += model::kHour;
  return now;
}

Nanos wall_now() noexcept { return steady_now(); }

void cpu_relax() noexcept { now += model::kPause; }

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  model::step();
  if (word.latest() != expected || model::oddity("a sleep ends spuriously")) return;
  if (!model::sleep(&word, plan.has_timers && alarm.clock != Alarm::kNone))
    now = std::max(now, alarm.time);
}

void cancellation_point() {}

// Weak, so that a case can cancel its threads.
[[gnu::weak]] void sleep_cancellably(const Atomic<std::uint32_t>& word, std::uint32_t expected,
                                     Alarm alarm, void (* /*clean_up*/)(void*),
                                     void* /*argument*/) {
  sleep_on(word, expected, alarm);
}

void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept {
  ++model::naps;
  sleep_on(word, 0, {Alarm::kSteady, steady_now() + time});
}

void wake_one(const Atomic<std::uint32_t>* word) noexcept {
  model::step();
  model::wake(word);
}

bool prepare_process_fence() noexcept { return plan.fence != model::Fence::kMissing; }

bool process_fence() noexcept {
  if (plan.fence != model::Fence::kWorks) return false;
  model::fence_all_threads();
  return true;
}

// That the wait is long enough is an assumption about the hardware, which the model grants.
void outwait_store_buffers() noexcept { model::fence_all_threads(); }

bool has_several_cpus(std::uint32_t /*process_id*/) noexcept { return plan.spins; }

// Any step may be a preemption already. It is slow, so that a thread polls only once after it.
void yield_cpu() noexcept { now += waiting::kSlowYield; }

Priority this_thread_priority() noexcept { return plan.real_time >> model::current_thread & 1U; }

std::uintptr_t this_thread_id() noexcept { return thread_pointer(); }

std::uint64_t system_thread_id(std::uintptr_t thread) noexcept { return thread; }

std::uint32_t this_process_id() noexcept { return model::process_id; }

ProcessBlock& process_block() noexcept {
  static constinit ProcessBlock block{};
  return block;
}

void* map_zeroes(std::size_t /*size*/, void* /*wish*/) noexcept {
  model::fail("only the diagnostics map memory, and the model has none");
}

// The machine has no transactions.
TransactionUnit& transaction_unit() noexcept {
  static constinit TransactionUnit none = {[] { return false; }, nullptr, nullptr};
  return none;
}

bool zero_in_forked_children(void* /*page*/) noexcept {
  return plan.fork == model::Fork::kZeroesAPage;
}

bool is_first_thread() noexcept { return model::current_thread == 0; }

void on_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) noexcept {
  const auto or_nothing = [](void (*handler)()) { return handler != nullptr ? handler : +[] {}; };
  model::handlers = {or_nothing(before), or_nothing(in_parent), or_nothing(in_child)};
}

bool is_in_program(const void* /*code*/) noexcept { return true; }

void warn(const char* message) noexcept { model::fail(message); }

void fatal(const char* message) noexcept { model::fail(message); }

}  // namespace parklot::internal
