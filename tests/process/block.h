// Takes threads through one wait of the table.
#ifndef PARKLOT_TESTS_PROCESS_BLOCK_H_
#define PARKLOT_TESTS_PROCESS_BLOCK_H_

#include <cstddef>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "parklot/tests/process/waits.h"

namespace parklot::test {

// Holds `object`, starts `threads` threads that run `waiter`, calls `meanwhile` once they are all
// blocked, releases them and joins them.
inline void block_and_release(const Wait& holder, void* object, std::size_t threads,
                              absl::FunctionRef<void()> waiter,
                              absl::FunctionRef<void()> meanwhile) {
  std::vector<std::thread> waiters;
  holder.hold_during(object, [&] {
    for (std::size_t i = 0; i < threads; ++i) waiters.emplace_back(waiter);
    holder.await_blocked(object, threads);
    meanwhile();
  });
  for (std::thread& thread : waiters) thread.join();
}

// Two threads wait through `waiter` on an object that is held through `holder`.
inline void block_and_release(const Wait& holder, const Wait& waiter) {
  void* object = holder.create();
  block_and_release(holder, object, 2, [&] { waiter.wait(object); }, [] {});
  holder.destroy(object);
}

inline void block_and_release_every_wait() {
  for (const Wait& wait : every_wait()) block_and_release(wait, wait);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_BLOCK_H_
