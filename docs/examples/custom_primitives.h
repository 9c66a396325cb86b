// The primitives of custom-primitives.md.
#ifndef PARKLOT_DOCS_EXAMPLES_CUSTOM_PRIMITIVES_H_
#define PARKLOT_DOCS_EXAMPLES_CUSTOM_PRIMITIVES_H_

#include <atomic>
#include <cstdint>
#include <stop_token>

#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/bit_mutex.h"

class OneShotEvent {
 public:
  void wait() {
    while (state_ != kSet) {
      parklot::park(this, [&] {
        std::uint8_t seen = kUnset;
        return state_.compare_exchange_strong(seen, kAwaited) || seen == kAwaited;
      });
    }
  }

  void set() {
    if (state_.exchange(kSet) == kAwaited) parklot::unpark_all(this);
  }

 private:
  static constexpr std::uint8_t kUnset = 0, kAwaited = 1, kSet = 2;
  std::atomic<std::uint8_t> state_ = kUnset;
};

class ObjectHeader {
 public:
  void retain() { word_ += kOneReference; }
  // True if that was the last reference.
  bool release() { return word_.fetch_sub(kOneReference) / kOneReference == 1; }

  // Clang's -Wthread-safety cannot follow a temporary view.
  void lock() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { parklot::BitMutex(word_).lock(); }
  void unlock() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { parklot::BitMutex(word_).unlock(); }

 private:
  static constexpr std::uint32_t kOneReference = 4;  // Bits 0 and 1 are the lock's.
  std::atomic<std::uint32_t> word_ = kOneReference;
};

class Conditions {
 public:
  // Waits until one of the conditions in `wanted` holds, and returns those of them that do.
  std::uint32_t wait_any(std::uint32_t wanted) {
    while ((raised_ & wanted) == 0) {
      parklot::park(this, [&] { return (raised_ & wanted) == 0; }, {.token = wanted});
    }
    return raised_ & wanted;
  }

  // Wakes only the threads that wait for one of `conditions`.
  void raise(std::uint32_t conditions) {
    raised_ |= conditions;
    parklot::unpark_filter(
        this,
        [&](parklot::Token wanted) {
          return (wanted & conditions) != 0 ? parklot::FilterOp::kUnpark : parklot::FilterOp::kSkip;
        },
        [](parklot::UnparkResult) { return parklot::Token{0}; });
  }

 private:
  std::atomic<std::uint32_t> raised_ = 0;
};

class Progress {
 public:
  // Waits until the work has got to `goal`. False if the deadline or a stop came first.
  bool wait(std::uint64_t goal, const parklot::Deadline& deadline, const std::stop_token& stop) {
    const std::stop_callback on_stop(stop, [this] { parklot::unpark_all(this); });
    const auto must_wait = [&] { return done_ < goal && !stop.stop_requested(); };
    while (parklot::park(this, must_wait, {.deadline = deadline})) continue;
    return done_ >= goal;
  }

  void advance(std::uint64_t amount) {
    done_ += amount;
    parklot::unpark_all(this);
  }

 private:
  std::atomic<std::uint64_t> done_ = 0;
};

class SmallLock {
 public:
  void lock() {
    std::uint8_t seen = kFree;
    if (state_.compare_exchange_strong(seen, kHeld)) return;
    while (state_.exchange(kAwaited) != kFree) {
      parklot::park(this, [&] { return state_ == kAwaited; },
                    {.name = "SmallLock", .is_lock = true});
    }
  }

  void unlock() {
    if (state_.exchange(kFree) == kAwaited) parklot::unpark_one(this);
  }

 private:
  static constexpr std::uint8_t kFree = 0, kHeld = 1, kAwaited = 2;
  std::atomic<std::uint8_t> state_ = kFree;
};

#endif  // PARKLOT_DOCS_EXAMPLES_CUSTOM_PRIMITIVES_H_
