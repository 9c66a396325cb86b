// Batches whose threads help to wake each other. In the model two threads make a batch, and a board
// has two entries.
#include <array>
#include <cstdint>

#include "parklot/parking/internal/wake_board.h"
#include "parklot/parking/internal/word_lock.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Thread 0 opens the gates in turn, each once all the others are asleep at it.
template <int kGates>
struct Gates {
  std::array<Atomic<bool>, kGates> open{};
  Plain<int> opened{0};
  void run(int thread) {
    for (Atomic<bool>& gate : open) {
      if (thread == 0) {
        if (&gate == open.data()) let_others_run();
        if (kGates == 1) opened = 1;
        gate.store(true, kRelaxed);
        unpark_all(&gate);
      } else if (park(&gate, [&] { return !gate.load(kRelaxed); }) && kGates == 1) {
        check(opened == 1, "a woken thread missed its waker's write");
      }
    }
  }
};
const Case<Gates<1>> one("one_round", {.threads = 3, .preemptions = 3});
const Case<Gates<1>> more("more_than_a_board", {.threads = 4, .preemptions = 1, .oddities = 0});
const Case<Gates<2>> late("late_helper", {.threads = 3, .oddities = 0});

// Threads 1 and 2 help, and may stop anywhere for any time. The waker must leave no wake to them.
struct NeedsNoHelper {
  std::array<Atomic<std::uint32_t>, 2> words{};
  void run(int thread) {
    if (thread != 0) return internal::help_to_wake(0);
    for (const auto& word : words) {
      internal::SharedWakes(0).add(&word);
      check(take_wake_of(&word), "a waker left a wake to its helper");
    }
  }
};
const Case<NeedsNoHelper> no_helper("needs_no_helper",
                                    {.threads = 3, .preemptions = 3, .random = 2'000});

// Threads 0 and 1 each wake two others, and the model has one board.
struct TwoWakers {
  std::array<Atomic<bool>, 2> open{};
  void run(int thread) {
    if (thread >= 2) {
      for (Atomic<bool>& gate : open) park(&gate, [&] { return !gate.load(kRelaxed); });
      return;
    }
    if (thread == 0) let_others_run();
    while (thread == 1 && !open[0].load(kRelaxed)) {
      park(&open[0], [&] { return !open[0].load(kRelaxed); });
    }
    open.at(thread).store(true, kRelaxed);
    unpark_all(&open.at(thread));
  }
};
const Case<TwoWakers> two("two_wakers", {.threads = 5, .exhaustive = false});

// All the others are asleep for a queue's own lock, so that an unlock comes to wake two.
struct QueueLockSleepers {
  internal::WordLock lock;
  Section section;
  QueueLockSleepers() { lock.lock(); }
  void run(int thread) {
    thread == 0 ? let_others_run() : lock.lock();
    section.pass();
    lock.unlock();
  }
};
const Case<QueueLockSleepers> sleepers("queue_lock_sleepers", {.threads = 4, .oddities = 0});

}  // namespace
}  // namespace parklot::model
