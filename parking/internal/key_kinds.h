// The list of parklot's own kinds of key, and how the queues of each are to be treated. It is the
// one place below the primitives that names them all, so that no two take the same number. Nothing
// in lot/ includes it.
#ifndef PARKLOT_PARKING_INTERNAL_KEY_KINDS_H_
#define PARKLOT_PARKING_INTERNAL_KEY_KINDS_H_

#include <cstdint>

#include "parklot/parking/key.h"

namespace parklot::internal {

// Copies of the library share one table, so a value never changes its meaning.
enum class KeyKind : std::uint8_t {
  kUser = 0,
  kMutex = 1,
  kFairMutex = 2,
  kCondvar = 3,
  kCondvarAny = 4,
  kOnce = 5,
  kRwLockGate = 6,
  kRwLockDrain = 7,
  kReaderSlot = 8,
  kSeqCount = 9,
  kPairLock = 10,
  kRingConsumer = 11,
  kRingProducer = 12,
  kRingOverwriter = 13,
  kSemaphore = 14,
  kLatch = 15,
  kBarrier = 16,
  kEvent = 17,
  kMutexCondition = 20,
  kAtomic = 21,
  kRwLockRead = 22,
  // Nobody parks on these two. They name glibc's locks in the profiles.
  kPthreadMutex = 23,
  kPthreadRwLock = 24,
  kBitMutex = 64,  // Plus the number of its locked bit, so up to 127.
};

// Whether a real-time thread joins such a queue ahead of others. That matters only where a wake
// picks some of the waiters. A user's queue and a FairMutex's promise the order of arrival.
constexpr bool is_ordered_by_priority(KeyKind kind) noexcept {
  return kind == KeyKind::kMutex || kind == KeyKind::kCondvar || kind == KeyKind::kCondvarAny ||
         kind == KeyKind::kRwLockGate || kind == KeyKind::kRingConsumer ||
         kind == KeyKind::kRingProducer || kind == KeyKind::kSemaphore ||
         kind == KeyKind::kMutexCondition || kind == KeyKind::kAtomic ||
         kind == KeyKind::kRwLockRead || kind >= KeyKind::kBitMutex;
}

// Whether the waiters show a WakeTest, so that a signal handler can have them woken: see
// deferred_wake.h.
constexpr bool shows_wake_test(KeyKind kind) noexcept {
  return kind == KeyKind::kSemaphore || kind == KeyKind::kLatch || kind == KeyKind::kEvent ||
         kind == KeyKind::kAtomic;
}

// Whether such a queue belongs to a lock at which threads take turns (waiting/lock_policy.h).
constexpr bool has_turns(KeyKind kind) noexcept {
  return kind == KeyKind::kMutex || kind == KeyKind::kRwLockGate || kind == KeyKind::kRwLockRead ||
         kind == KeyKind::kRwLockDrain;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_KEY_KINDS_H_
