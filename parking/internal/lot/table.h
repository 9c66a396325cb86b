// The table: the memory that all copies of the library in a process share. process_block.h says how
// they find it.
//
// This file only divides it into rooms. Each room belongs to one folder, which declares what is in
// it. A room holds what the copies must agree on, and no tuning, so that a change of policy never
// keeps two releases from sharing locks. A change to the layout or the meaning of a room, or of
// Waiter, needs a new kTableLayout in process_block.h.
//
// The table starts as zeroes, so it works before any constructor has run and after every
// destructor.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_LOT_TABLE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {

template <std::size_t kKiB>
struct Room {
  template <typename Contents>
  Contents& as() noexcept {
    static_assert(sizeof(Contents) <= sizeof bytes && alignof(Contents) <= kCacheLine);
    return *reinterpret_cast<Contents*>(this);
  }

  alignas(kCacheLine) std::array<std::byte, kKiB * 1024> bytes;
  // How many forks the contents have been repaired for. See fork.h.
  Atomic<std::uint32_t> forks_seen;
};

struct Table {
  Room<7> fence;  // First, because every unlock reads it, and no offset is the shortest code.
  Room<104> lot;
  Room<76> readers;
  Room<12> hooks;
  Room<2> once;
  Room<38> rw_lock;
  Room<16> atomic_wait;
};

// Where the table is, once this program or shared library has asked. Each has a pointer of its own,
// so reaching the table costs one load, and no symbol binding can come into it.
PARKLOT_INTERNAL_HIDDEN inline constinit std::atomic<Table*> known_table{nullptr};

PARKLOT_INTERNAL_HIDDEN PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE inline Table&
find_table() noexcept {
  static_assert(offsetof(ProcessBlock, lot) == 0 && sizeof(Table) <= sizeof(ProcessBlock::lot));
  auto* found = reinterpret_cast<Table*>(&process_block());
  known_table.store(found, kRelease);
  return *found;
}

inline Table& table() noexcept {
  // Acquire: pairs with the release above, so that the memory is mapped when we use it.
  Table* known = known_table.load(kAcquire);
  if (known != nullptr) [[likely]] {
    return *known;
  }
  return find_table();
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_TABLE_H_
