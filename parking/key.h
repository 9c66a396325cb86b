// The name of a queue in the parking lot.
#ifndef PARKLOT_PARKING_KEY_H_
#define PARKLOT_PARKING_KEY_H_

#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot {
namespace internal {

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

// Whether the waiters show a RouseTest, so that a signal handler can have them woken: see
// rousing.h.
constexpr bool is_roused_by_test(KeyKind kind) noexcept {
  return kind == KeyKind::kSemaphore || kind == KeyKind::kLatch || kind == KeyKind::kEvent ||
         kind == KeyKind::kAtomic;
}

// The park token on kOnce of a thread that has no function of its own to run.
inline constexpr std::uintptr_t kIdleOnceToken = 1;

}  // namespace internal

// An address, never dereferenced, and a kind. Any pointer converts to a key of the user's kind.
// Each of parklot's primitives has a kind of its own, so a late wake for a freed lock cannot reach
// whatever waits at that address next.
class Key {
 public:
  template <typename T>
  Key(T* address) noexcept  // NOLINT(google-explicit-constructor)
      : Key(address, internal::KeyKind::kUser) {}

  template <typename T>
  Key(T* address, internal::KeyKind kind) noexcept
      : address_(reinterpret_cast<std::uintptr_t>(address)), kind_(kind) {}

  constexpr Key(std::nullptr_t = nullptr) noexcept {}  // NOLINT(google-explicit-constructor)

  [[nodiscard]] const void* address() const noexcept {
    return reinterpret_cast<const void*>(address_);  // NOLINT(performance-no-int-to-ptr)
  }

  friend constexpr internal::KeyKind kind_of(Key key) noexcept { return key.kind_; }
  friend constexpr bool operator==(Key, Key) noexcept = default;

 private:
  std::uintptr_t address_ = 0;
  internal::KeyKind kind_ = internal::KeyKind::kUser;
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_KEY_H_
