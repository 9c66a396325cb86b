// Tests wait for states, never for time. These are the means.
#ifndef PARKLOT_TESTS_SUPPORT_THREADS_H_
#define PARKLOT_TESTS_SUPPORT_THREADS_H_

#include <chrono>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <thread>
#include <vector>

#include "parklot/parking/internal/lot/cpus.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/parking_lot.h"

namespace parklot::test {

// Returns once `reached()` is true. Ends the test if that takes absurdly long.
template <typename Predicate>
void await(Predicate reached, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  const auto limit = std::chrono::steady_clock::now() + std::chrono::seconds(40);
  for (int polls = 0; !reached(); ++polls) {
    if (std::chrono::steady_clock::now() > limit) {
      static_cast<void>(std::fprintf(stderr, "%s:%d: the awaited state never came\n", file, line));
      std::abort();
    }
    if (polls < 100) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
  }
}

// How many threads are in the queue of `key`.
inline std::size_t parked_on(Key key) {
  std::size_t count = 0;
  unpark_filter(
      key,
      [&](Token) {
        ++count;
        return FilterOp::kSkip;
      },
      [](UnparkResult) { return Token{0}; });
  return count;
}

inline void await_parked(Key key, std::size_t count, const char* file = __builtin_FILE(),
                         int line = __builtin_LINE()) {
  await([&] { return parked_on(key) == count; }, file, line);
}

// Clears what parklot has learnt from the calling thread's waits, or inherited from an earlier
// thread.
inline void forget_history() {
  internal::this_thread_notes() = {};
  internal::waiting::own_hints() = {};
  internal::cpu_hints.found_one_in.of(internal::thread_pointer()) = 0;
}

// Empties the tables that have an entry for each thread, which the threads of earlier tests may
// have filled. In a full one a new thread may take the entry of the thread that started it.
inline void forget_all_threads() {
  internal::lot_state().notes = *std::make_unique<decltype(internal::LotState::notes)>();
  internal::waiting::hints.threads =
      *std::make_unique<decltype(internal::waiting::Hints::threads)>();
}

// Runs `body(0)` to `body(count - 1)`, each on a thread of its own, and waits for them.
template <typename Body>
void run_threads(int count, Body body) {
  std::vector<std::thread> threads;
  threads.reserve(static_cast<std::size_t>(count));
  for (int i = 0; i < count; ++i) threads.emplace_back([&body, i] { body(i); });
  for (std::thread& thread : threads) thread.join();
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_THREADS_H_
