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
//   kWarming  A fence is on its way, or somebody wants to hear of releases. Release atomically; do
//             not park yet.
//   kHot      Every release that began while the flag was cold is visible, or will look again and
//             wake. Release atomically; park freely.
//   kPinned   Hot, and known to stay so for now.
//
// A release under a flag that is kWarming or kHot "reports" by calling note_quiet_release(). That
// is how flags cool. Under kPinned the call would be in vain, so it is left out.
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

#include <cstdint>

#include "parklot/parking/internal/lot/process_state.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// The flag of one lock. It outlives the lock.
class HeatFlag {
 public:
  explicit HeatFlag(const void* lock, const ProcessState& state = process_state()) noexcept
      : heat_(&state.heat[bucket_of(lock)]) {}

  // Relaxed: the parker's process-wide fence supplies the order.
  [[nodiscard]] bool is_cold() const noexcept { return heat_->load(kRelaxed) == Heat::kCold; }

  // After an atomic release that found no waiter: whether to call note_quiet_release().
  [[nodiscard]] bool wants_report() const noexcept {
    return heat_->load(kRelaxed) != Heat::kPinned;
  }

  // After releasing by store: whether a waiter may have been overlooked.
  [[nodiscard]] bool warmed_meanwhile() const noexcept {
    compiler_fence();
    return !is_cold();
  }

 private:
  const Atomic<Heat>* heat_;
};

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
  static void drop(const void* lock) noexcept;

 private:
  const void* lock_;
  std::uint32_t repairs_;  // What count_repairs() said. A forked child has forgotten all pins.
  bool is_hot_ = false;
};

// Call it after an atomic release that found no waiter. It counts a section for the waiting policy,
// answers any claim (blame.h), and now and then cools the lock's flag. The lock is not touched.
PARKLOT_INTERNAL_API void note_quiet_release(const void* lock) noexcept;

// Only the part of that which cools the flag. A signal handler may call it.
PARKLOT_INTERNAL_API void note_quiet_notify(const void* address) noexcept;

// Has the next releases of the lock report, unless another thread is changing flags just now. It
// makes no fence.
PARKLOT_INTERNAL_API void make_releases_report(const void* lock) noexcept;

// Makes every flag hot for good.
PARKLOT_INTERNAL_API void stop_cooling() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_FENCE_HEAT_H_
