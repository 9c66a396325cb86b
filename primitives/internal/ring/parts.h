// What the two kinds of ring, SequenceRing and PackedRing, have in common.
//
// A push or a pop has three steps. It claims a cell, which is then its own. It moves the item in or
// out. And it finishes the claim, which gives the cell to the other side. A ring does the first and
// the last, through the functions below, and core.h does the rest.
//
//   claim_push(), claim_pop()      Sequentially consistent. Empty if that cannot be done now.
//   finish_push(), finish_pop()    End a claim. True if the ring had as many open claims of this
//                                  kind as it can count, so that others may be waiting to claim.
//   claim_pushes(n), claim_pops(n) The same for a Run of up to n cells, in one step.
//   storage_of(run, i)             The storage of one cell of a Run.
//   finish_pushes(), finish_pops() End the claim of a Run, with the same result as above.
//   claim_oldest_if_full()         For push_overwrite: claims the oldest item as a pop would.
//   reuse(claim)                   Turns that claim into a push's, so that no other producer can
//                                  take the cell. The ring must not be closed in between.
//   freeze(), thaw(claims)         For a push that may throw: see below.
//   oldest()                       The storage of the next item to pop, without a claim.
//   push_readiness(),              Whether to sleep. Called after setting a flag: see sleepers.h.
//   pop_readiness()
//   can_push(n), can_pop(n)        A guess at whether n of them could be done at once.
//
// If a claim is told `leaves_one`, it does not take the last item or the last free cell, which is
// reserved for a waiter (sleepers.h).
//
// A claim cannot be given back, because later ones may have been made. So a push that may throw
// while it fills its cell "freezes" the producers' end first, under the ring's mutex. freeze()
// returns the next free cell without claiming it, and keeps all other pushes from claiming. thaw()
// lets them go on, and in the same step claims that cell if it has been filled. A push that finds
// the end frozen waits for the mutex. Pops go on meanwhile.
//
// Frozen and closed are one bit, so that a push has only one to test. It means closed once
// RingSleepers::is_closing() is true, which close() brings about under the mutex.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_PARTS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_PARTS_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <stdexcept>

#include "absl/functional/function_ref.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

inline constexpr std::size_t kMaxRingCapacity = std::size_t{1} << (sizeof(void*) >= 8 ? 30 : 20);

// A PackedRing's positions start this far below the point at which they wrap, so that every such
// ring, and every test, goes through the wrap.
inline constexpr std::uint64_t kPositionsBeforeWrap = 3;

// What a thread learns from its last look at the ring before it sleeps.
enum class Readiness : std::uint8_t {
  kGo,        // Try again now: it may work, or find the ring closed.
  kWait,      // Sleep. The operation that changes this will see the sleeper's flag.
  kInFlight,  // That operation has already claimed its cell, and may miss the flag. Pin first.
};

// Consecutive cells that were claimed together.
template <typename Position>
struct Run {
  Position first = 0;
  std::size_t count = 0;  // Zero if the claim failed.
  // The ring counts only so many open claims, so there may be more cells to be had.
  bool is_cut_short = false;
};

template <typename Error>
[[noreturn]] void refuse(const char* message) {
#ifdef __cpp_exceptions
  throw Error(message);
#else
  fatal(message);
#endif
}

inline std::size_t rounded_capacity(std::size_t wanted, std::size_t cell_size) {
  if (wanted == 0) refuse<std::invalid_argument>("a ring's capacity must be at least 1");
  constexpr auto kMaxBytes = static_cast<std::size_t>((std::numeric_limits<std::ptrdiff_t>::max)());
  if (wanted > kMaxRingCapacity || std::bit_ceil(wanted) > kMaxBytes / cell_size) {
    refuse<std::length_error>("a ring's capacity is beyond kMaxCapacity or the address space");
  }
  return std::bit_ceil(wanted);
}

// Who is asking for a cell.
enum class Caller : std::uint8_t {
  kTrying,    // A try form. It leaves only what a blocked thread has reserved.
  kOrdinary,  // A call that may wait.
  kEntitled,  // May take what is reserved: a waiter that has been woken, clear(), an overwriter.
};

// Call it each time that a claim has lost a race to a thread on its own side. `side` is any address
// that stands for that side, and `losses` counts the earlier calls for this claim. It never sleeps.
PARKLOT_INTERNAL_API void back_off_from_ring(const void* side, unsigned losses,
                                             Caller caller) noexcept;

// Polls for as long as it takes a running thread to finish a claim, and returns the last
// answer. If that was in vain, later calls for the same oldest `position` return false at once.
PARKLOT_INTERNAL_API bool spin_for_open_claims(const void* side, std::uint16_t position,
                                               absl::FunctionRef<bool()> have_finished) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_PARTS_H_
