// Heat flags, which let a lock be released by a plain store while nobody waits near it.
//
// A store cannot tell that it has wiped out a waiter's parked bit. So the releaser looks at a flag,
// chosen by the lock's address, before and after the store, and a thread that is about to park pays
// for the ordering between the two:
//
//   release                             park
//     if the flag is cold:                flag = warming
//       store to the lock                 process-wide fence
//       compiler fence                    flag = hot
//       if the flag is not cold: wake     look at the lock again, and queue
//     else: atomic release
//
// If the fence reaches the releaser after its store, the parker sees the lock free. If it reaches
// it before, the releaser's second look sees the flag.
//
//   kCold     Nobody is parked whom a store could overlook. Release by store.
//   kWarming  A fence is on its way, or a spinner, a trial or a profile has called
//             make_releases_report(). Release atomically; do not park yet.
//   kHot      Every release that began while the flag was cold is visible, or will look again and
//             wake. Release atomically; park freely.
//   kPinned   Hot, and known to stay so for now.
//
// A release under a flag that is kWarming or kHot "reports" to the waiting policy
// (waiting/releases.h), which is how flags come to cool. Under kPinned the call would be in vain,
// so it is left out.
//
// A flag must stay hot for as long as a thread is parked on a word that would otherwise be released
// by a store. So each flag has a count of pins. Such a thread takes a pin before it parks, which
// warms the flag if need be, and drops it when its wait is over. Releasers that keep finding no
// waiter cool a flag that has no pins, and make one that has some kPinned until the last is
// dropped. A wait for a word that is always released atomically, such as a Semaphore's, needs no
// pin.
//
// The process-wide fence is a system call that makes every running thread of the process execute a
// memory barrier. Where there is none, every flag is always hot. It costs more with more CPUs, so
// each fence is timed, and puts cooling off by many times its own length. Those times also add up
// to a "debt", which shrinks as time passes. While the debt is large, a fence makes every flag hot
// at once.
//
// On some systems, such as gVisor, every fence takes milliseconds, which the waiter feels however
// seldom it comes. So if slow fences come to outnumber quick ones by far, the next fence is the
// last, and leaves every flag hot for good.
#ifndef PARKLOT_PARKING_INTERNAL_FENCE_HEAT_H_
#define PARKLOT_PARKING_INTERNAL_FENCE_HEAT_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// Zero is hot, the state that is safe without a process-wide fence.
enum class Heat : std::uint8_t { kHot = 0, kPinned, kWarming, kCold };

// The start of the fence's room in the table. state.h has the rest.
using HeatFlags = std::array<Atomic<Heat>, kBuckets>;

// The flag of one lock. It outlives the lock.
class HeatFlag {
 public:
  explicit HeatFlag(const void* lock,
                    const HeatFlags& flags = table().fence.as<HeatFlags>()) noexcept
      : heat_(&flags[bucket_of(lock)]) {}

  // Relaxed: the parker's process-wide fence supplies the order.
  [[nodiscard]] Heat get() const noexcept { return heat_->load(kRelaxed); }
  [[nodiscard]] bool is_cold() const noexcept { return get() == Heat::kCold; }

  // After releasing by store: whether a waiter may have been overlooked.
  [[nodiscard]] bool warmed_meanwhile() const noexcept {
    compiler_fence();
    return !is_cold();
  }

 private:
  const Atomic<Heat>* heat_;
};

// The flags that release_by_store() reads. Until this program or shared library has first released
// a lock, they are a stand-in that is all hot. That spares every unlock a test for null.
PARKLOT_INTERNAL_HIDDEN inline constinit HeatFlags all_hot{};
PARKLOT_INTERNAL_HIDDEN inline constinit std::atomic<const HeatFlags*> known_flags{&all_hot};

PARKLOT_INTERNAL_HIDDEN inline void find_flags() noexcept {
  // Release: pairs with the acquire in release_by_store(), as for known_table.
  known_flags.store(&table().fence.as<HeatFlags>(), kRelease);
}

// The rest of release_by_store(), which all its callers for one kind of lock share.
template <typename Finish>
PARKLOT_INTERNAL_HIDDEN PARKLOT_INTERNAL_NOINLINE void call_finish(Finish finish,
                                                                   Heat first_look) noexcept {
  if (PARKLOT_INTERNAL_RARELY(known_flags.load(kRelaxed) == &all_hot)) find_flags();
  finish(first_look == Heat::kCold);
}

// The left side of the picture above: releases the lock whose state is `word` by storing `value`.
// If that is not the end of it, calls `finish(has_stored)`:
//
//   false   The flag is not cold. `finish` must release the lock atomically.
//   true    The flag has warmed meanwhile. `finish` must wake as if somebody were parked. The lock
//           may have been freed by then.
template <typename T, typename Finish>
PARKLOT_INTERNAL_ALWAYS_INLINE void release_by_store(Atomic<T>& word, T value,
                                                     Finish finish) noexcept {
  const HeatFlag flag(&word, *known_flags.load(kAcquire));
  const Heat first_look = flag.get();
  if (!PARKLOT_INTERNAL_RARELY(first_look != Heat::kCold)) {
    // Release: pairs with the acquire of the next holder.
    word.store(value, kRelease);
    if (!PARKLOT_INTERNAL_RARELY(flag.warmed_meanwhile())) return;
  }
  call_finish(finish, first_look);
}

// Makes a lock's flag hot, and keeps it so. A thread holds one for as long as it is, or may be put,
// on the queue of a lock that is released by store.
class PARKLOT_INTERNAL_API HeatPin {
 public:
  explicit HeatPin(const void* lock) noexcept;
  HeatPin(const HeatPin&) = delete;
  HeatPin& operator=(const HeatPin&) = delete;
  ~HeatPin();

  // This one makes no fence, and so leaves a flag that is not hot as it is.
  struct IfHot {};
  HeatPin(const void* lock, IfHot /*tag*/) noexcept;
  [[nodiscard]] bool is_hot() const noexcept { return is_hot_; }

  // Takes pins on behalf of `count` other threads, each of which must drop() one.
  void lend(std::uint32_t count) const noexcept;
  // `epoch` is what fork_epoch() said when the pin was taken. A forked child has forgotten all
  // pins, so there this does nothing.
  static void drop(const void* lock, std::uint32_t epoch) noexcept;

 private:
  const void* lock_;
  std::uint32_t fork_epoch_;
  bool is_hot_ = false;
};

// Cools the lock's flag if it has no pins and the last fence was long enough ago. A signal handler
// may call it with `may_repair` false. It then never waits for the repair after a fork.
PARKLOT_INTERNAL_API void try_to_cool(const void* lock, bool may_repair) noexcept;

// Has the next releases of the lock report, unless another thread is changing flags just now. It
// makes no fence.
PARKLOT_INTERNAL_API void make_releases_report(const void* lock) noexcept;

// Whether flags can cool, because there is a process-wide fence to warm them again.
PARKLOT_INTERNAL_API bool can_cool() noexcept;

// Makes every flag hot for good.
PARKLOT_INTERNAL_API void stop_cooling() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_FENCE_HEAT_H_
