// All that parklot keeps for the process. It starts as zeroes, so it works before any constructor
// has run and after every destructor.
//
// Every copy of the library in a process shares this one object: platform/process_block.h says how.
// A change to its layout, to Waiter's or to the meaning of either needs a new kTableLayout there.
#ifndef PARKLOT_PARKING_PROCESS_STATE_H_
#define PARKLOT_PARKING_PROCESS_STATE_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "parklot/parking/key.h"
#include "parklot/parking/thread_hints.h"
#include "parklot/parking/word_lock.h"
#include "parklot/platform/config.h"
#include "parklot/platform/os.h"
#include "parklot/platform/process_block.h"
#include "parklot/platform/seam.h"

namespace parklot::internal {

struct ThreadRecord;
struct Waiter;

using ContentionObserver = void (*)(Key lock, Nanos waited);

// A model checker shrinks the table, so that locks share buckets and flags.
#ifdef PARKLOT_INTERNAL_SLOT_BITS
inline constexpr unsigned kSlotBits = PARKLOT_INTERNAL_SLOT_BITS;
#else
inline constexpr unsigned kSlotBits = 10;
#endif
inline constexpr std::uint32_t kSlots = 1U << kSlotBits;

// Which bucket and which heat flag an address uses. It is on the unlock path, hence one 32-bit
// multiplication.
inline std::uint32_t slot_of(const void* address) noexcept {
  const auto bits = narrow<std::uint32_t>(reinterpret_cast<std::uintptr_t>(address));
  return (bits * 0x9E3779B1U) >> (32 - kSlotBits);
}

struct alignas(kCacheLine) Bucket {
  WordLock lock;
  Plain<Waiter*> root;  // See wait_queue.h.
  // The thread_pointer() of the lock's holder, or zero. Only that thread draws any conclusion.
  Hint<std::uintptr_t> holder;
};

// Zero is hot, the state that is safe without a process-wide fence. See heat.h.
enum class Heat : std::uint8_t { kHot = 0, kWarming, kCold };

// Where a reader announces itself without writing to its lock. See reader_slots.h.
struct ReaderSlot {
  Atomic<std::uint64_t> lock;
  Atomic<std::uintptr_t> owner;
};

// Added to the lock's address in a slot that is held without an owner.
inline constexpr std::uint64_t kOwnerlessSlot = 2;

inline constexpr unsigned kReaderRowBits = kSlotBits < 7 ? kSlotBits : 7;
inline constexpr std::uint32_t kReaderRows = 1U << kReaderRowBits;

struct alignas(kCacheLine) ReaderRow {
  std::array<ReaderSlot, 4> slots;
};

struct ProcessState {
  // Read by every unlock and seldom written.
  alignas(kCacheLine) std::array<Atomic<Heat>, kSlots> heat;

  // Read by every slow path and seldom written.
  struct alignas(kCacheLine) {
    Atomic<Nanos> next_check;
    Atomic<bool> several;
    Atomic<Nanos> next_yield;
    Atomic<Nanos> yield_ban;
  } cpus;
  Atomic<bool> hardware_elision;
  struct {
    // Not behind the seam: no protocol depends on it.
    std::atomic<ContentionObserver> contention;
  } observers;
  // See process_state.cc.
  struct {
    Atomic<std::uint32_t> under_way;
    Atomic<std::uint32_t> parent_id;
    // Whether a fork has ever left this process with ownerless reader slots in use.
    Atomic<bool> has_inherited_slots;
    WordLock repair_lock;
  } forks;

  struct alignas(kCacheLine) {
    WordLock lock;  // Held for every change to a heat flag.
    Plain<bool> started;
    Atomic<bool> fence_works;
    Atomic<Nanos> next_cooling;
  } heating;
  alignas(kCacheLine) std::array<Atomic<std::uint32_t>, kSlots> pins;

  std::array<ReaderRow, kReaderRows> readers;
  std::array<Bucket, kSlots> buckets;

  HintTable<(kSlots + 15) / 16> hints;
  // See holders.h.
  std::array<std::atomic<ThreadRecord*>, (kSlots + 3) / 4> thread_records;
};

// Where the state is, once this program or shared library has asked. Each has a pointer of its own,
// so reaching the state costs one load, and no symbol binding can come into it.
PARKLOT_INTERNAL_HIDDEN inline constinit std::atomic<ProcessState*> known_state{nullptr};

PARKLOT_INTERNAL_HIDDEN PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE inline ProcessState&
learn_process_state() noexcept {
  static_assert(sizeof(ProcessState) <= sizeof(ProcessBlock::lot));
  auto* state = static_cast<ProcessState*>(static_cast<void*>(process_block().lot.data()));
  known_state.store(state, kRelease);
  return *state;
}

inline ProcessState& process_state() noexcept {
  // Acquire: pairs with the release above, so that the memory is mapped when we use it.
  ProcessState* state = known_state.load(kAcquire);
  if (state != nullptr) [[likely]] {
    return *state;
  }
  return learn_process_state();
}

inline ThreadHints& this_thread_hints() noexcept {
  return process_state().hints.of(thread_pointer());
}

// The fork handlers of the parent. Calls nest, and each begin needs its end.
PARKLOT_INTERNAL_API void begin_fork() noexcept;
PARKLOT_INTERNAL_API void end_fork_in_parent() noexcept;

// True in a parent during a fork, and in its child until the table has been repaired.
inline bool fork_is_under_way(const ProcessState& state = process_state()) noexcept {
  // Acquire: pairs with the release that ends a repair.
  return state.forks.under_way.load(kAcquire) != 0;
}

PARKLOT_INTERNAL_API void repair_if_forked() noexcept;

// Call it before using a bucket, a pin or a reader slot that has an owner. In a forked child it
// repairs the table, if that has not been done yet.
inline void notice_fork() noexcept {
  if (fork_is_under_way()) [[unlikely]] {
    repair_if_forked();
  }
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_PROCESS_STATE_H_
