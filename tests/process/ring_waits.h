// The rings' entries in the table of waits.cc. Each waiter undoes its own operation, so one release
// lets any number of them through.
#ifndef PARKLOT_TESTS_PROCESS_RING_WAITS_H_
#define PARKLOT_TESTS_PROCESS_RING_WAITS_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <optional>
#include <span>

#include "absl/functional/function_ref.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

// An item whose constructor can keep a push open.
struct Parcel {
  Parcel() = default;
  explicit Parcel(absl::FunctionRef<void()> during) noexcept { during(); }
};

template <template <typename> class Queue, RingWaiters kWaiters, bool kTimed = false>
struct RingWait {
  Queue<Parcel> queue{1};
  bool released = false;

  RingWait() { rearm(); }
  void rearm() {
    released = false;
    queue.clear();
    if (kWaiters == kProducers) push();
  }
  void hold_during(absl::FunctionRef<void()> body) {
    body();
    released = true;
    kWaiters == kProducers ? pop() : push();
  }
  void await_blocked(std::size_t threads) { await_parked(key_of(queue, kWaiters), threads); }
  void wait() {
    if (kWaiters == kOverwriters)
      return require(queue.push_overwrite({}).has_value(), "an eviction");
    kWaiters == kProducers ? push() : pop();
    kWaiters == kProducers ? pop() : push();
  }

 private:
  static constexpr std::chrono::hours kLong{1};

  void push() { require(kTimed ? queue.push_for(Parcel(), kLong) : queue.push(Parcel()), "room"); }
  void pop() { require((kTimed ? queue.pop_for(kLong) : queue.pop()).has_value(), "an item"); }
};

struct BatchWait : RingWait<RingQueue, kConsumers> {
  void wait() {
    std::array<Parcel, 2> parcels;
    const std::size_t popped = queue.pop_many(parcels.begin(), parcels.size());
    require(queue.push_many(std::span(parcels).first(popped)) == 1, "one item");
  }
};

// The waiters depend on a thread that is in the middle of a push.
template <template <typename> class Queue, RingWaiters kWaiters>
struct OpenPushWait : RingWait<Queue, kWaiters> {
  void hold_during(absl::FunctionRef<void()> body) {
    const auto hold = [&] {
      body();
      this->released = true;
    };
    require(this->queue.try_emplace(absl::FunctionRef<void()>(hold)), "room");
  }
};

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_RING_WAITS_H_
