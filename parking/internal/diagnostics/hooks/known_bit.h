// How the checked build tells a lock from an earlier one at the same address.
//
// A lock has no destructor, and zero bytes are a lock, so it need not have been constructed either.
// What every new lock does have is a state of zero. So a Mutex, a FairMutex and an RwLock each keep
// one bit of their state for lock_order.h, which sets it when it first meets the lock. A lock
// without the bit is new, and all that is known of its address is out of date.
//
// Any thread may set the bit at any time, and every state may have it, the free one too. Losing it
// does no harm: the lock is merely taken for a new one. So the fast paths of an unchecked build
// ignore it, but every slow path copes with it, in case a checked library shares the lock.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_KNOWN_BIT_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_KNOWN_BIT_H_

#include <cstdint>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

constexpr std::uint8_t kKnownInByte = 128;
constexpr std::uintptr_t kKnownInWord = 32;

// The bit as a fast path should keep it: with no load at all in an unchecked build.
template <typename State>
State known_bit_of([[maybe_unused]] const Atomic<State>& state) noexcept {
#ifdef PARKLOT_CHECKED
  return narrow<State>(state.load(kRelaxed) & (sizeof(State) == 1 ? kKnownInByte : kKnownInWord));
#else
  return 0;
#endif
}

constexpr bool has_room_for_known_bit(Key lock) noexcept {
  const KeyKind kind = kind_of(lock);
  return kind == KeyKind::kMutex || kind == KeyKind::kFairMutex || kind == KeyKind::kRwLockGate;
}

// Calls `use(state, bit)` for a lock that has room for the bit. Its state is its only member.
template <typename Use>
auto with_known_bit(Key lock, Use use) noexcept {
  void* state = const_cast<void*>(lock.address());
  return kind_of(lock) == KeyKind::kRwLockGate
             ? use(*static_cast<Atomic<std::uintptr_t>*>(state), kKnownInWord)
             : use(*static_cast<Atomic<std::uint8_t>*>(state), kKnownInByte);
}

inline bool is_known(Key lock) noexcept {
  return with_known_bit(lock,
                        [](auto& state, auto bit) { return (state.load(kRelaxed) & bit) != 0; });
}

inline void set_known(Key lock) noexcept {
  with_known_bit(lock, [](auto& state, auto bit) { state.fetch_or(bit, kRelaxed); });
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_HOOKS_KNOWN_BIT_H_
