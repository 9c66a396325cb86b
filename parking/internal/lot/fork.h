// Repairing the table in a forked child.
//
// The child has one of its parent's threads, and a copy of a table that all of them were using. It
// must forget the others before any thread of its own uses the table. So whoever is about to use a
// room (table.h) first calls notice_fork(). The form without arguments is for the lot's own room,
// and counts the fork. The owner of any other room passes the function that repairs it, which runs
// if the room has not yet seen that many forks.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_FORK_H_
#define PARKLOT_PARKING_INTERNAL_LOT_FORK_H_

#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {

// How a forked child learns that the table needs repair. See fork.cc.
struct ForkMarks {
  static constexpr std::uint32_t kReady = 1;
  static constexpr std::uint32_t kOneFork = 2;

  // Zero until the table is right for this process. Then kReady, plus kOneFork for each fork that
  // handlers have announced.
  Atomic<std::uint32_t> status;
  // The process that the table is right for. In a child it changes when the repair has ended.
  Atomic<std::uint32_t> process_id;
  // The last process in which a thread has begun a repair.
  Atomic<std::uint32_t> repairer_id;
};

inline ForkMarks& fork_marks(Table& shared = table()) noexcept {
  static_assert(sizeof(ForkMarks) <= sizeof(ProcessBlock::last_page));
  return *reinterpret_cast<ForkMarks*>(reinterpret_cast<std::uintptr_t>(&shared) +
                                       offsetof(ProcessBlock, last_page));
}

// If false, the lot's room is right for this process.
inline bool may_have_forked(Table& shared = table()) noexcept {
  // Acquire: pairs with the release that ends a repair.
  return fork_marks(shared).status.load(kAcquire) != ForkMarks::kReady;
}

// Whether this is a forked child whose lot is not right yet. It never waits.
inline bool awaits_repair() noexcept {
  // Acquire: pairs with the release that announces a repair.
  return may_have_forked() && fork_marks().process_id.load(kAcquire) != this_process_id();
}

// Returns once the lot is right for this process, whichever thread repairs it.
PARKLOT_INTERNAL_API void repair_if_forked() noexcept;

// Call it before using a bucket.
inline void notice_fork() noexcept {
  if (may_have_forked()) [[unlikely]] {
    repair_if_forked();
  }
}

// The fork epoch, which is higher in a forked child than in its parent. If two calls give different
// answers, the process was forked between them, and this is the child.
inline std::uint32_t fork_epoch() noexcept {
  notice_fork();
  return lot_state().forks.epoch.load(kRelaxed);
}

// Makes a room forget the threads that this process does not have. `survivor` is the
// thread_pointer() of the one thread that has lived through every fork since the room's last
// repair, or zero if none is known. A repair may itself be cut short by a fork, and then runs
// again.
using RoomRepair = void (*)(std::uintptr_t survivor);

PARKLOT_INTERNAL_API void repair_room(Atomic<std::uint32_t>& forks_seen,
                                      RoomRepair repair) noexcept;

// Whether notice_fork() is sure to have nothing to do for the room. It never waits.
template <std::size_t kKiB>
bool is_repaired(const Room<kKiB>& room, Table& shared = table()) noexcept {
  // Acquire: pairs with the release in repair_room().
  return !may_have_forked(shared) &&
         room.forks_seen.load(kAcquire) + 1 == shared.lot.as<LotState>().forks.epoch.load(kRelaxed);
}

// Returns once the room is right for this process, whichever thread repairs it.
template <std::size_t kKiB>
void notice_fork(Room<kKiB>& room, RoomRepair repair) noexcept {
  if (!is_repaired(room)) [[unlikely]] {
    repair_room(room.forks_seen, repair);
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_FORK_H_
