// Reading the profiles of diagnostics.h: from addresses and numbers to names.
#include <algorithm>
#include <chrono>
#include <cstddef>
#include <map>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/records.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/diagnostics/tail_calls.h"

namespace parklot {
namespace internal {
namespace {

using Names = std::vector<std::string>;
using TimesByStack = std::map<Names, Nanos>;

std::chrono::microseconds micros(Nanos time) { return std::chrono::microseconds(time / 1000); }

std::vector<ContentionProfile::Entry> longest_first(const TimesByStack& times) {
  std::vector<ContentionProfile::Entry> entries;
  for (const auto& [stack, time] : times) entries.push_back({stack, micros(time)});
  std::sort(entries.begin(), entries.end(), [](const auto& a, const auto& b) {
    return a.waited != b.waited ? a.waited > b.waited : a.stack < b.stack;
  });
  return entries;
}

// Names each of one profile's stacks at most once.
class NamedStacks {
 public:
  NamedStacks(const ProfileRecords& records, Namer& namer) : records_(&records), namer_(&namer) {}

  // Null for a stack that another thread is only just adding.
  const Names* find(std::size_t number) {
    const Stack* stack = records_->stacks.stack_of(number);
    if (stack == nullptr) return nullptr;
    const auto [entry, is_new] = named_.try_emplace(number);
    if (is_new) {
      const std::span<void* const> frames(stack->frames.data(), stack->depth);
      entry->second = records_ == &holder_records() ? namer_->stack(with_tail_callers(frames))
                                                    : namer_->stack(frames);
    }
    return &entry->second;
  }

 private:
  const ProfileRecords* records_;
  Namer* namer_;
  std::map<std::size_t, Names> named_;
};

ContentionProfile read_by_stack(const ProfileRecords& records) {
  Namer namer;
  NamedStacks stacks(records, namer);
  TimesByStack times;
  for (std::size_t number = 0; number < StackTable::kSize; ++number) {
    const Nanos time = records.stacks.time_of(number);
    if (const Names* names = time != 0 ? stacks.find(number) : nullptr) times[*names] += time;
  }
  return {longest_first(times), records.stacks.dropped_records(),
          micros(records.stacks.dropped_time())};
}

// What both profiles know of one lock.
struct LockTotals {
  struct Side {
    Nanos total = 0;
    Nanos longest = 0;
    TimesByStack stacks;
  };

  Key key;
  Side waiters;
  Side holders;
};

void add_by_lock(std::map<const void*, LockTotals>& locks, const ProfileRecords& records,
                 LockTotals::Side LockTotals::* which, Namer& namer) {
  NamedStacks stacks(records, namer);
  for (const LockTable::Lock& recorded : records.locks.read()) {
    LockTotals& lock = locks[recorded.key.address()];
    if (kind_of(lock.key) == KeyKind::kUser) lock.key = recorded.key;
    LockTotals::Side& side = lock.*which;
    side.total += recorded.total;
    side.longest = std::max(side.longest, recorded.longest);
    for (const auto& [number, time] : recorded.stacks) {
      if (const Names* names = stacks.find(number)) side.stacks[*names] += time;
    }
  }
}

NamedLock name_profiled_lock(const LockTotals& lock, Namer& namer) {
  return namer.lock(lock.key.address(),
                    kind_of(lock.key) == KeyKind::kUser ? "a lock" : kind_name(lock.key));
}

}  // namespace
}  // namespace internal

ContentionProfile read_contention_profile() {
  return internal::read_by_stack(internal::waiter_records());
}

ContentionProfile read_holder_profile() {
  return internal::read_by_stack(internal::holder_records());
}

LockProfile read_lock_profile() {
  using internal::LockTotals;
  using internal::micros;
  std::map<const void*, LockTotals> totals;
  internal::Namer namer;
  internal::add_by_lock(totals, internal::waiter_records(), &LockTotals::waiters, namer);
  internal::add_by_lock(totals, internal::holder_records(), &LockTotals::holders, namer);

  LockProfile profile;
  profile.dropped_time = micros(std::max(internal::waiter_records().locks.dropped_time(),
                                         internal::holder_records().locks.dropped_time()));
  for (const auto& [address, lock] : totals) {
    profile.entries.push_back({.lock = internal::name_profiled_lock(lock, namer),
                               .waited = micros(lock.waiters.total),
                               .worst_wait = micros(lock.waiters.longest),
                               .charged = micros(lock.holders.total),
                               .holders = internal::longest_first(lock.holders.stacks),
                               .waiters = internal::longest_first(lock.waiters.stacks)});
  }
  std::sort(profile.entries.begin(), profile.entries.end(), [](const auto& a, const auto& b) {
    return std::max(a.waited, a.charged) > std::max(b.waited, b.charged);
  });
  return profile;
}

}  // namespace parklot
