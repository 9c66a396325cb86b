// All that parklot keeps for the process. It starts as zeroes, so it works before any constructor
// has run and after every destructor.
//
// Every copy of the library in a process shares this one object: platform/internal/process_block.h
// says how. A change to its layout, to Waiter's or to the meaning of either needs a new
// kTableLayout there.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_PROCESS_STATE_H_
#define PARKLOT_PARKING_INTERNAL_LOT_PROCESS_STATE_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/parking/internal/lot/once_runs.h"
#include "parklot/parking/internal/lot/thread_notes.h"
#include "parklot/parking/internal/lot/word_lock.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/process_block.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

class OrderGraph;
struct OrderCycle;
struct ThreadRecord;
struct Waiter;

// Is told of a wait for a lock, by the thread that waited. See lock_events.h.
using ContentionObserver = void (*)(Key lock, Nanos start, Nanos end);
// Is told how long a hold has kept others waiting, by the thread that ends it. See blame.h.
using BlameObserver = void (*)(Key lock, Nanos waited);
// Is told of locks that are taken in conflicting orders. See lock_order.h.
using OrderObserver = void (*)(const OrderCycle&);

// A model checker shrinks the table, so that locks share buckets and flags.
#ifdef PARKLOT_INTERNAL_BUCKET_BITS
inline constexpr unsigned kBucketBits = PARKLOT_INTERNAL_BUCKET_BITS;
#else
inline constexpr unsigned kBucketBits = 10;
#endif
inline constexpr std::uint32_t kBuckets = 1U << kBucketBits;

// The index of an address's bucket, and of its heat flag.
inline std::uint32_t bucket_of(const void* address) noexcept {
  return hash_of_address(address, kBucketBits);
}

// The width of the hash under which the threads in atomic_wait() are counted.
inline constexpr unsigned kAtomicWaitBits = kBucketBits == 1 ? 1 : 12;

struct alignas(kCacheLine) Bucket {
  WordLock lock;
  Plain<Waiter*> root;  // See wait_queue.h.
  // The thread_pointer() of the lock's holder, or zero. A thread reads it only to learn whether it
  // holds the lock itself.
  Hint<std::uintptr_t> holder;
};

static_assert(sizeof(Bucket) == kCacheLine);

// Zero is hot, the state that is safe without a process-wide fence. See heat.h.
enum class Heat : std::uint8_t { kHot = 0, kPinned, kWarming, kCold };

// Where a reader announces itself without writing to its lock. See reader_slots.h.
using ReaderSlot = Atomic<std::uint64_t>;

// The bits that a slot may have besides the address of its lock. The low one has two meanings.
constexpr std::uint64_t kPairSlot = 2;       // The lock is a PairLock, and not an RwLock.
constexpr std::uint64_t kAwaitedSlot = 1;    // A PairLock's writer may be parked on the slot.
constexpr std::uint64_t kInheritedSlot = 1;  // An RwLock's read began before the process forked.

constexpr std::uintptr_t lock_in_slot(std::uint64_t word) noexcept {
  return narrow<std::uintptr_t>(word & ~(kAwaitedSlot | kPairSlot));
}

// 32 sets of 32 rows, or for a model checker 2 of 8. See reader_rows.h.
inline constexpr unsigned kReaderRowBits = kBucketBits == 1 ? 4 : 10;
inline constexpr std::uint32_t kReaderSets = kBucketBits == 1 ? 2 : 32;
inline constexpr std::uint32_t kReaderRows = 1U << kReaderRowBits;
inline constexpr std::uint32_t kRowsPerSet = kReaderRows / kReaderSets;
inline constexpr std::uint32_t kSlotsPerRow = kBucketBits == 1 ? 2 : 8;

struct alignas(kCacheLine) ReaderRow {
  std::array<ReaderSlot, kSlotsPerRow> columns;
};

// Waiting for `lock` that the next release of `word` is to be charged with. See blame.h.
struct alignas(4 * sizeof(Nanos)) Claim {
  std::atomic<const void*> word;
  std::atomic<const void*> lock;
  std::atomic<Nanos> waited;
};

// For the writers that wait for readers in one bucket. See primitives/internal/rw/draining.cc.
struct DrainHints {
  Hint<std::uint8_t> open_spins;  // How many more of them let readers pass while they spin.
  Hint<std::uint8_t> rounds;      // Counts their rounds of phases, and wraps.
};

struct ProcessState {
  // Read by every unlock and seldom written.
  alignas(kCacheLine) std::array<Atomic<Heat>, kBuckets> heat;

  // Read by every slow path and seldom written.
  std::array<Atomic<std::uint8_t>, kBuckets> rousings;  // See rousing.h.
  Atomic<bool> hardware_elision;
  struct {
    // Not behind the seam: no protocol depends on these.
    std::atomic<ContentionObserver> contention;
    std::atomic<bool> wants_every_wait;  // And not only those that a profile would record.
    std::atomic<BlameObserver> blame;
    std::atomic<Nanos> blame_began;
    std::atomic<OrderObserver> order;
    // Set by the diagnostics, unless the allocator takes parklot's locks. The unwinder may
    // allocate.
    std::atomic<bool> may_unwind_in_locks;
  } observers;
  struct {
    // Setting the table up counts as the first repair.
    Atomic<std::uint32_t> repairs;
    // Whether a repair has ever left a reader slot in use.
    Atomic<bool> has_inherited_reads;
  } forks;

  struct alignas(kCacheLine) {
    WordLock lock;  // Held for every change to a heat flag.
    Plain<bool> started;
    Atomic<bool> fence_works;
    Atomic<Nanos> next_cooling;
    Plain<std::uint32_t> coolings;  // Of hot flags, since the last fence.
    Plain<Nanos> last_fence_took;
    Plain<std::uint32_t> slow_fences;  // Rises with each slow fence, and falls with each quick one.
    Plain<Nanos> debt_ends;            // When the fences so far will have been paid for.
  } heating;
  alignas(kCacheLine) std::array<Atomic<std::uint32_t>, kBuckets> pins;

  // Read by every reader or writer, and written only when a thread needs a row.
  struct alignas(kCacheLine) {
    std::array<Atomic<std::uint32_t>, kReaderSets> used;  // A bit for each row.
    std::array<HintAtomic<std::uint32_t>, kReaderSets> next_victim;
    std::array<Atomic<std::uintptr_t>, kReaderRows> tenants;
  } tenancy;
  std::array<ReaderRow, kReaderRows> readers;
  std::array<Bucket, kBuckets> buckets;
  // See primitives/atomic_wait.cc.
  std::array<Atomic<std::uint32_t>, std::size_t{1} << kAtomicWaitBits> atomic_waiters;
  std::array<DrainHints, kBuckets> drains;
  OnceRuns<(kBuckets < 32 ? 2 : kBuckets / 16)> once_runs;

  HintTable<ThreadNotes, kHintSets> notes;
  std::array<Claim, (kBuckets + 7) / 8> claims;
  // See holders.h.
  std::array<std::atomic<ThreadRecord*>, (kBuckets + 3) / 4> thread_records;
  // Mapped when a checked build first needs it. See lock_order.h.
  std::atomic<OrderGraph*> order_graph;
  // How many of the threads' lock_order::Holds name a lock of each bucket.
  std::array<std::atomic<std::uint32_t>, kBuckets> ordered_holds;
};

// How a forked child learns that the table needs repair. See process_state.cc.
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

// Where the state is, once this program or shared library has asked. Each has a pointer of its own,
// so reaching the state costs one load, and no symbol binding can come into it.
PARKLOT_INTERNAL_HIDDEN inline constinit std::atomic<ProcessState*> known_state{nullptr};

PARKLOT_INTERNAL_HIDDEN PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE inline ProcessState&
learn_process_state() noexcept {
  static_assert(offsetof(ProcessBlock, lot) == 0 &&
                sizeof(ProcessState) <= sizeof(ProcessBlock::lot));
  auto* state = reinterpret_cast<ProcessState*>(&process_block());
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

inline ThreadNotes& this_thread_notes() noexcept {
  return process_state().notes.of(thread_pointer());
}

inline ForkMarks& fork_marks(ProcessState& state = process_state()) noexcept {
  static_assert(sizeof(ForkMarks) <= sizeof(ProcessBlock::last_page));
  return *reinterpret_cast<ForkMarks*>(reinterpret_cast<std::uintptr_t>(&state) +
                                       offsetof(ProcessBlock, last_page));
}

// If false, the table is right for this process.
inline bool may_have_forked(ProcessState& state = process_state()) noexcept {
  // Acquire: pairs with the release that ends a repair.
  return fork_marks(state).status.load(kAcquire) != ForkMarks::kReady;
}

// Whether this is a forked child whose table is not right yet. It never waits.
inline bool awaits_repair() noexcept {
  // Acquire: pairs with the release that announces a repair.
  return may_have_forked() && fork_marks().process_id.load(kAcquire) != this_process_id();
}

// Returns once the table is right for this process, whichever thread repairs it.
PARKLOT_INTERNAL_API void repair_if_forked() noexcept;

// Call it before using a bucket or a pin.
inline void notice_fork() noexcept {
  if (may_have_forked()) [[unlikely]] {
    repair_if_forked();
  }
}

// If two calls give different answers, the process was forked between them, and this is the child.
inline std::uint32_t count_repairs() noexcept {
  notice_fork();
  return process_state().forks.repairs.load(kRelaxed);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_PROCESS_STATE_H_
