// The locks of the textbooks, as yardsticks. They are written on parklot's seam, so the same code
// runs on real threads and in the simulator.
#ifndef PARKLOT_TOOLS_BENCHMARKS_SCALING_TEXTBOOK_LOCKS_H_
#define PARKLOT_TOOLS_BENCHMARKS_SCALING_TEXTBOOK_LOCKS_H_

#include <cstdint>

#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::scaling {

using internal::Atomic;
using internal::kAcqRel;
using internal::kAcquire;
using internal::kRelaxed;
using internal::kRelease;

// One pause of a loop that waits for nothing but a change at `address`, which it has just read. The
// simulator skips ahead to that change.
void pause_on(const void* address);

// Each thread passes its own Node to a lock. Only McsLock uses it.
struct alignas(128) Node {
  Atomic<Node*> next{nullptr};
  Atomic<bool> must_wait{false};
};

class TestAndSetLock {
 public:
  void lock(Node& /*own*/) {
    while (held_.exchange(true, kAcquire)) internal::cpu_relax();
  }

  void unlock(Node& /*own*/) { held_.store(false, kRelease); }

 private:
  Atomic<bool> held_{false};
};

class TestAndTestAndSetLock {
 public:
  void lock(Node& /*own*/) {
    do {
      while (held_.load(kRelaxed)) pause_on(&held_);
    } while (held_.exchange(true, kAcquire));
  }

  void unlock(Node& /*own*/) { held_.store(false, kRelease); }

 private:
  Atomic<bool> held_{false};
};

// Mellor-Crummey and Scott's queue lock, in which each thread polls its own node.
class McsLock {
 public:
  void lock(Node& own) {
    own.next.store(nullptr, kRelaxed);
    own.must_wait.store(true, kRelaxed);
    Node* ahead = last_.exchange(&own, kAcqRel);
    if (ahead == nullptr) return;
    ahead->next.store(&own, kRelease);
    while (own.must_wait.load(kAcquire)) pause_on(&own.must_wait);
  }

  void unlock(Node& own) {
    Node* behind = own.next.load(kAcquire);
    if (behind == nullptr) {
      Node* last = &own;
      if (last_.compare_exchange_strong(last, nullptr, kRelease, kRelaxed)) return;
      while ((behind = own.next.load(kAcquire)) == nullptr) pause_on(&own.next);
    }
    behind->must_wait.store(false, kRelease);
  }

 private:
  Atomic<Node*> last_{nullptr};
};

// The three-state mutex, which is also glibc's default. It never spins.
class FutexMutex {
 public:
  void lock(Node& /*own*/) {
    std::uint32_t state = kFree;
    if (state_.compare_exchange_strong(state, kHeld, kAcquire, kRelaxed)) return;
    if (state == kAwaited) internal::sleep_on(state_, kAwaited, {});
    while (state_.exchange(kAwaited, kAcquire) != kFree) internal::sleep_on(state_, kAwaited, {});
  }

  void unlock(Node& /*own*/) {
    if (state_.exchange(kFree, kRelease) == kAwaited) internal::wake_one(&state_);
  }

 private:
  static constexpr std::uint32_t kFree = 0;
  static constexpr std::uint32_t kHeld = 1;
  static constexpr std::uint32_t kAwaited = 2;

  Atomic<std::uint32_t> state_{kFree};
};

// Readers count themselves in one word. Writers, and readers that find a writer, wait at a `Gate`,
// which is one of the mutexes above.
template <typename Gate>
class CountingLock {
 public:
  void lock_shared(Node& own) {
    if ((word_.fetch_add(kReader, kAcquire) & kWriter) == 0) return;
    word_.fetch_sub(kReader, kRelaxed);
    gate_.lock(own);
    word_.fetch_add(kReader, kAcquire);
    gate_.unlock(own);
  }

  void unlock_shared(Node& /*own*/) { word_.fetch_sub(kReader, kRelease); }

  void lock(Node& own) {
    gate_.lock(own);
    if (word_.fetch_add(kWriter, kAcquire) == 0) return;
    while (word_.load(kAcquire) != kWriter) pause_on(&word_);
  }

  void unlock(Node& own) {
    word_.fetch_sub(kWriter, kRelease);
    gate_.unlock(own);
  }

 private:
  static constexpr std::uint32_t kWriter = 1;
  static constexpr std::uint32_t kReader = 2;

  Atomic<std::uint32_t> word_{0};
  Gate gate_;
};

}  // namespace parklot::scaling

#endif  // PARKLOT_TOOLS_BENCHMARKS_SCALING_TEXTBOOK_LOCKS_H_
