// The waiting that a profile has recorded for each lock, and the stacks that have most of it.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_LOCK_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_LOCK_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// Adding takes no lock and does not allocate.
//
// A program may have millions of locks, and the one that matters may come last. So a lock that
// finds no room replaces the lowest ranked of those that hash alike, and a lock's stacks do the
// same among themselves. The newcomer starts with no time, but with the rank of the one that it
// replaced, or else two busy newcomers could replace each other for ever. This is the Space-Saving
// algorithm: whatever has more than an even share of the time is sure to be kept.
//
// A replacement that races with a record may give that one record to the wrong lock or stack.
class PARKLOT_INTERNAL_API LockTable {
 public:
  // The numbers of its name in a NameTable and of its file in a ModuleTable. Zero if unknown.
  struct Labels {
    std::uint8_t name = 0;
    std::uint8_t module = 0;
  };

  struct Lock {
    Key key;
    Labels labels;
    WaitTotal total;
    Nanos longest = 0;
    std::vector<std::pair<std::size_t, Nanos>> stacks;  // By their numbers in a StackTable.
  };

  void add(Key lock, Labels labels, std::optional<std::size_t> stack, WaitTotal waiting,
           Nanos length) noexcept;
  void zero() noexcept;

  // A race may have entered a lock twice. It is inline so that a library that only records has no
  // need of operator new.
  [[nodiscard]] std::vector<Lock> read() const {
    std::vector<Lock> locks;
    for (const auto& set : sets_) {
      for (const Cell& cell : set) {
        const auto* address = reinterpret_cast<const void*>(cell.name.load(kRelaxed));
        Lock lock{Key(address, cell.kind.load(kRelaxed)),
                  {cell.custom_name.load(kRelaxed), cell.module.load(kRelaxed)},
                  {cell.time.load(kRelaxed), cell.waits.load(kRelaxed)},
                  cell.longest.load(kRelaxed),
                  {}};
        if (address == nullptr || lock.total.time == 0) continue;
        for (const Counter& stack : cell.stacks) {
          const std::uintptr_t name = stack.name.load(kRelaxed);
          if (name != 0) lock.stacks.emplace_back(name - 1, stack.time.load(kRelaxed));
        }
        locks.push_back(std::move(lock));
      }
    }
    return locks;
  }

  // That of the locks that have been replaced.
  [[nodiscard]] Nanos dropped_time() const noexcept { return dropped_time_; }

 private:
  // The time of one lock or stack. `name` is zero if it is not in use.
  struct Counter {
    std::atomic<std::uintptr_t> name{};
    std::atomic<Nanos> time{};
    std::atomic<Nanos> rank{};
  };

  struct Cell : Counter {
    std::atomic<KeyKind> kind{};
    std::atomic<std::uint8_t> custom_name{};
    std::atomic<std::uint8_t> module{};
    std::atomic<std::int64_t> waits{};
    std::atomic<Nanos> longest{};
    std::array<Counter, 12> stacks{};

    void clear_details() noexcept;
  };

  static constexpr unsigned kSetBits = 9;

  std::array<std::array<Cell, 8>, std::size_t{1} << kSetBits> sets_{};
  std::atomic<Nanos> dropped_time_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_LOCK_TABLE_H_
