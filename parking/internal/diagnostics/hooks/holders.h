// What the diagnostics must know exactly about each thread. Above all, in a checked build
// (PARKLOT_CHECKED), what it holds and what it is waiting for.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLDERS_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLDERS_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_order.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

struct Hold {
  Key lock;
  HoldMode mode = HoldMode::kExclusive;
  // Where it was taken, innermost first. It is short, because unwinding costs time for each frame.
  std::array<void*, 16> frames{};
  std::size_t depth = 0;
};

// Only its thread writes it. A deadlock is among parked threads, and another thread may read the
// record of one that is parked for a lock.
struct HolderRecord {
  // Further holds go unrecorded, which can hide a deadlock but never invent one.
  std::array<Hold, 64> holds{};
  std::size_t hold_count = 0;
  bool has_overflowed = false;
  std::uint32_t locks_taken = 0;  // It wraps around.
  // The lock that the thread is waiting for. The address is null if it waits for anything else.
  Key wanted;
  Stack stack;
};

// It is mapped when the diagnostics first meet a thread. Unlike thread-local storage it
// needs no malloc, is the same in every copy of the library, and outlives any of them. It is never
// freed: the next thread with the same thread pointer takes it over.
struct ThreadRecord {
  std::uintptr_t thread = 0;
  ThreadRecord* next = nullptr;
  // A system_thread_id(), by which a thread can tell that the contents are an earlier thread's.
  std::atomic<std::uint64_t> last_user{0};

  // These keep the contention hook and lock_order.h from being entered again, by a lock that they
  // take themselves or by a signal handler.
  bool is_reporting_a_wait = false;
  bool is_checking_order = false;

  lock_order::Holds ordered;
  HolderRecord holder;
};

// Gives access to the calling thread's record while it lasts. Several may last at once.
class PARKLOT_INTERNAL_API OwnRecord {
 public:
  OwnRecord() noexcept;
  OwnRecord(const OwnRecord&) = delete;
  OwnRecord& operator=(const OwnRecord&) = delete;
  ~OwnRecord();

  ThreadRecord& operator*() const noexcept { return *record_; }
  ThreadRecord* operator->() const noexcept { return record_; }

 private:
  ThreadRecord* record_;
  std::uint64_t user_ = system_thread_id(this_thread_id());
};

// Drops the thread's holds on reads that may have ended on another thread.
PARKLOT_INTERNAL_API void forget_passed_reads(ThreadRecord& own) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_HOLDERS_H_
