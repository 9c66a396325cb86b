// What the tests of the profiles share. It is not in namespace parklot, whose frames a profile
// leaves out.
#ifndef PARKLOT_TESTS_PARKING_DIAGNOSTICS_WAITING_H_
#define PARKLOT_TESTS_PARKING_DIAGNOSTICS_WAITING_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

#include "parklot/parking/diagnostics.h"
#include "parklot/tests/support/threads.h"

namespace waiting {

using parklot::test::await;
using Action = std::function<void()>;

// Long enough to be recorded as it is.
constexpr std::chrono::milliseconds kWait(1);

inline void await_waiters(std::size_t count, std::chrono::milliseconds time = kWait) {
  await([&] {
    const auto threads = parklot::parked_threads();
    return threads.size() == count && threads.back().waited >= time;
  });
}

inline void block(const Action& wait, const Action& release,
                  std::chrono::milliseconds time = kWait) {
  std::thread waiter(wait);
  await_waiters(1, time);
  release();
  waiter.join();
}

// After a function's last call. A tail call would end its frame.
[[gnu::always_inline]] inline void keep_frame() {
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

template <typename Lock>
[[gnu::noinline]] void use_lock(Lock& lock) {
  lock.lock();
  lock.unlock();
  keep_frame();
}

inline std::chrono::microseconds total(const parklot::ContentionProfile& profile) {
  std::chrono::microseconds sum{};
  for (const auto& entry : profile.entries) sum += entry.waited;
  return sum;
}

}  // namespace waiting

#endif  // PARKLOT_TESTS_PARKING_DIAGNOSTICS_WAITING_H_
