#include "parklot/parking/internal/diagnostics/reports/profile_reader.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>

#include "parklot/parking/internal/key_kinds.h"

namespace parklot::internal {
namespace {

using TimesByStack = std::map<std::vector<std::string>, Nanos>;

std::chrono::microseconds micros(Nanos time) { return std::chrono::microseconds(time / 1000); }

std::vector<ContentionProfile::Entry> longest_first(const TimesByStack& times) {
  std::vector<ContentionProfile::Entry> entries;
  for (const auto& [stack, time] : times) entries.push_back({stack, micros(time)});
  std::sort(entries.begin(), entries.end(), [](const auto& a, const auto& b) {
    return a.waited != b.waited ? a.waited > b.waited : a.stack < b.stack;
  });
  return entries;
}

}  // namespace

// What both profiles know of one lock.
struct ProfileReader::LockTotals {
  struct Side {
    WaitTotal total;
    Nanos longest = 0;
    TimesByStack stacks;
  };

  Key key;
  LockTable::Labels labels;
  Side waiters;
  Side holders;
};

PlaceInFile ProfileReader::place(const void* address, ModuleTable::Number module) {
  const auto number = reinterpret_cast<std::uintptr_t>(address);
  const RecordedModule* recorded = records_->modules.find(module);
  return recorded != nullptr ? namer_.place(number, &recorded->module, recorded->path.view())
                             : namer_.place(number, nullptr, "");
}

void ProfileReader::open_files() {
  for (ModuleTable::Number number = ModuleTable::kSize; number != 0; --number)
    place(nullptr, number);
}

const std::vector<Frame>* ProfileReader::frames(const ProfileRecords& profile, std::size_t number) {
  const RecordedStack* recorded = profile.stacks.stack_of(number);
  if (recorded == nullptr) return nullptr;
  const auto [entry, is_new] = named_.try_emplace(recorded);
  if (is_new) {
    std::vector<PlaceInFile> places(std::min(recorded->stack.depth, Stack::kMostFrames));
    for (std::size_t i = 0; i < places.size(); ++i) {
      places[i] = place(recorded->stack.frames[i], recorded->modules[i]);
    }
    entry->second = namer_.frames(places);
  }
  return &entry->second;
}

ContentionProfile ProfileReader::by_stack(const ProfileRecords& profile) {
  TimesByStack times;
  for (std::size_t number = 0; number < StackTable::kSize; ++number) {
    const Nanos time = profile.stacks.waiting_of(number).time;
    if (const auto* stack = time != 0 ? frames(profile, number) : nullptr)
      times[names_of(*stack)] += time;
  }
  return {longest_first(times), profile.stacks.dropped_records(),
          micros(profile.stacks.dropped().time)};
}

void ProfileReader::add_holders_to(Pprof& pprof) {
  const ProfileRecords& profile = records_->holders;
  for (std::size_t number = 0; number < StackTable::kSize; ++number) {
    const WaitTotal waiting = profile.stacks.waiting_of(number);
    if (const auto* stack = waiting.time != 0 ? frames(profile, number) : nullptr)
      pprof.add(*stack, waiting);
  }
  if (profile.stacks.dropped_records() != 0) pprof.add({}, profile.stacks.dropped());
}

NamedLock ProfileReader::name_of(const LockTotals& lock) {
  const void* address = lock.key.address();
  std::string_view kind = kind_of(lock.key) == KeyKind::kUser ? "a lock" : kind_name(lock.key);
  const CustomName* custom = records_->names.find(lock.labels.name);
  if (custom != nullptr && kind_of(lock.key) == KeyKind::kUser) kind = custom->view();
  // Only a waiter notes a lock's file. If none has, that of a stack may do.
  const auto holds_it = [address](const RecordedModule& known) {
    return known.module.holds(reinterpret_cast<std::uintptr_t>(address));
  };
  const auto module =
      lock.labels.module != 0 ? lock.labels.module : records_->modules.search(holds_it);
  return {address, kind, variable_at(place(address, module))};
}

LockProfile ProfileReader::locks() {
  std::map<const void*, LockTotals> totals;
  const auto add = [&](const ProfileRecords& profile, LockTotals::Side LockTotals::* which) {
    for (const LockTable::Lock& recorded : profile.locks.read()) {
      LockTotals& lock = totals[recorded.key.address()];
      if (kind_of(lock.key) == KeyKind::kUser) lock.key = recorded.key;
      if (lock.labels.name == 0) lock.labels.name = recorded.labels.name;
      if (lock.labels.module == 0) lock.labels.module = recorded.labels.module;
      LockTotals::Side& side = lock.*which;
      side.total += recorded.total;
      side.longest = std::max(side.longest, recorded.longest);
      for (const auto& [number, time] : recorded.stacks) {
        if (const auto* stack = frames(profile, number)) side.stacks[names_of(*stack)] += time;
      }
    }
  };
  add(records_->waiters, &LockTotals::waiters);
  add(records_->holders, &LockTotals::holders);

  LockProfile profile;
  profile.dropped_time = micros(
      std::max(records_->waiters.locks.dropped_time(), records_->holders.locks.dropped_time()));
  for (const auto& [address, lock] : totals) {
    profile.entries.push_back({.lock = name_of(lock),
                               .waited = micros(lock.waiters.total.time),
                               .worst_wait = micros(lock.waiters.longest),
                               .charged = micros(lock.holders.total.time),
                               .holders = longest_first(lock.holders.stacks),
                               .waiters = longest_first(lock.waiters.stacks),
                               .waits = lock.waiters.total.whole_waits()});
  }
  std::sort(profile.entries.begin(), profile.entries.end(), [](const auto& a, const auto& b) {
    return std::max(a.waited, a.charged) > std::max(b.waited, b.charged);
  });
  return profile;
}

}  // namespace parklot::internal
