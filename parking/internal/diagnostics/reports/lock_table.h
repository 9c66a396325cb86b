// The time that a profile has recorded for each lock, and the stacks that have most of it.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_LOCK_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_LOCK_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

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
  struct Lock {
    Key key;
    Nanos total = 0;
    Nanos longest = 0;
    std::vector<std::pair<std::size_t, Nanos>> stacks;  // By their numbers in a StackTable.
  };

  void add(Key lock, std::optional<std::size_t> stack, Nanos time, Nanos length) noexcept;
  void zero() noexcept;

  // A race may have entered a lock twice.
  [[nodiscard]] std::vector<Lock> read() const;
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
    std::atomic<Nanos> longest{};
    std::array<Counter, 12> stacks{};

    void clear_details() noexcept;
  };

  static constexpr unsigned kSetBits = 9;

  std::array<std::array<Cell, 8>, std::size_t{1} << kSetBits> sets_{};
  std::atomic<Nanos> dropped_time_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_LOCK_TABLE_H_
