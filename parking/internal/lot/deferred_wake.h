// Deferred wakes: how a signal handler has threads woken.
//
// The interrupted thread may hold any queue's lock, so a handler must never wait for one. A call
// cannot know whether it is in a handler. So the calls that only signal, such as a Semaphore's
// release(), always go like this:
//
//   if (!try_unpark(key, ...)) {   An ordinary unpark, if the lock can be had within a short spin.
//     change the primitive's state
//     defer_wake(address)          Leaves the wakes to whoever holds the lock.
//   }
//
// defer_wake() sets a flag on the bucket, at which every thread looks after it has unlocked the
// bucket. The flag does not say which key it is for. So whoever serves it asks the waiters of each
// key, through their WakeTest, whether their primitive has let them through.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_DEFERRED_WAKE_H_
#define PARKLOT_PARKING_INTERNAL_LOT_DEFERRED_WAKE_H_

#include <cstddef>

#include "parklot/parking/internal/lot/token.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal::lot {

// The park token of every waiter that has_wake_test is the address of one of these.
struct WakeTest {
  // Runs under the queue's lock, on any thread, and a waiter that it picks is woken with the token
  // 0. `primitive` is the key's address, and still exists because a thread waits for it. `tally` is
  // zero for the first waiter of the key, and is then the test's own to keep.
  FilterOp (*ask)(WakeTest& self, const void* primitive, std::size_t& tally) noexcept;

  [[nodiscard]] Token token() noexcept { return reinterpret_cast<Token>(this); }

  template <typename Derived = WakeTest>
  static Derived& of(Token token) noexcept {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return static_cast<Derived&>(*reinterpret_cast<WakeTest*>(token));
  }
};

// Has the tests of the waiters on `address` asked: at once if the queue's lock is free, and
// otherwise by its holder, or by a waiter that is about to give up.
//
// The address is not dereferenced. The caller's change of state must acquire, and the step by which
// a waiter asks for a wake must release. That is how it learns of a forked child's repair.
PARKLOT_INTERNAL_API void defer_wake(const void* address) noexcept;

}  // namespace parklot::internal::lot

#endif  // PARKLOT_PARKING_INTERNAL_LOT_DEFERRED_WAKE_H_
