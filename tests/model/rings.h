// Cases that fit any blocking ring.
#ifndef PARKLOT_TESTS_MODEL_RINGS_H_
#define PARKLOT_TESTS_MODEL_RINGS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <stop_token>

#include "parklot/primitives/internal/ring/blocking_ring.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {

// A Plain begins a new history whenever it is constructed, which would hide a race between a push
// and the last pop from its cell. So an item records its accesses under an alias of its address.
class Item {
 public:
  explicit Item(int value) noexcept : value_(value) { write_plain(alias()); }
  Item(Item&& other) noexcept : Item(other.value()) {
    if (stalling_thread != current_thread) return;
    stalling_thread = -1;
    let_others_run();
  }
  ~Item() { write_plain(alias()); }

  [[nodiscard]] int value() const {
    read_plain(alias());
    return value_;
  }

  // This thread's next move, which is made under a claim, lasts until the others are at rest.
  static inline int stalling_thread = -1;

 private:
  [[nodiscard]] const void* alias() const {
    return reinterpret_cast<const void*>(~reinterpret_cast<std::uintptr_t>(this));
  }

  int value_;
};

// A queue, and the books: every accepted item must come out once, and nobody may receive one
// thread's items out of order. The queue starts one position before its counters wrap.
template <typename Ring>
struct Traffic : internal::BlockingRing<Ring> {
  static constexpr int kMostItems = 32;

  Traffic(std::size_t capacity, int items) : internal::BlockingRing<Ring>(capacity) {
    Item::stalling_thread = -1;
    for (std::uint64_t i = 1; i < internal::kPositionsBeforeWrap; ++i) {
      check(this->try_emplace(0) && this->try_pop(), "an idle ring refused");
    }
    for (int i = 0; i < items; ++i) check(try_send(kMaxThreads), "an idle ring refused");
  }

  ~Traffic() {
    while (note(kMaxThreads, this->try_pop())) continue;
    check(this->empty(), "an item cannot be popped");
    check(balance == decltype(balance){}, "an item was lost or duplicated");
  }

  Item make(int sender) { return Item(sender * kMostItems + ++made[sender]); }

  bool count(int sender, bool accepted) {
    balance[sender * kMostItems + made[sender]] += accepted ? 1 : 0;
    return accepted;
  }

  bool note(int receiver, const std::optional<Item>& item) {
    if (!item) return false;
    int& last = latest[receiver][item->value() / kMostItems];
    check(item->value() > last, "items came out of order");
    last = item->value();
    --balance[last];
    return true;
  }

  bool try_send(int sender) { return count(sender, this->try_push(make(sender))); }
  bool send() { return count(current_thread, this->push(make(current_thread))); }
  bool receive() { return note(current_thread, this->pop()); }
  void send_or_receive(bool sends) { check(sends ? send() : receive(), "an open queue refused"); }

  // Whether an item came back.
  bool overwrite() {
    const std::optional<Item> evicted = this->push_overwrite(make(current_thread));
    count(current_thread, true);
    return note(current_thread, evicted);
  }

  static void stall() { Item::stalling_thread = current_thread; }

  std::array<int, kMaxThreads + 1> made{};
  std::array<std::array<int, kMaxThreads + 1>, kMaxThreads + 1> latest{};
  std::array<int, std::size_t{kMaxThreads + 1} * kMostItems> balance{};
};

// Which side of the ring a case puts to sleep. Producers start on a full ring.
enum Waiters : bool { kConsumers = false, kProducers = true };

template <typename Ring, Waiters kWaiters, int kCapacity>
struct Blocked : Traffic<Ring> {
  Blocked() : Traffic<Ring>(kCapacity, kWaiters == kProducers ? kCapacity : 0) {}
  void wait() { this->send_or_receive(kWaiters == kProducers); }
  void release() { this->send_or_receive(kWaiters != kProducers); }
};

// One cell changes hands four times, and each thread may sleep.
template <typename Ring>
struct Relay : Traffic<Ring> {
  Relay() : Traffic<Ring>(1, 0) {}
  void run(int thread) {
    for (int i = 0; i < 2; ++i) this->send_or_receive(thread == 0);
  }
};

// A waiter arrives at any step of the one operation that can release it.
template <typename Ring, Waiters kWaiters>
struct OpenClaim : Blocked<Ring, kWaiters, 1> {
  OpenClaim() {
    check(internal::HeatFlag(&this->ring_.sleepers()).is_cold(), "the flag did not start cold");
  }
  void run(int thread) { thread == 0 ? this->release() : this->wait(); }
};

// Two sleep, and two operations come back to back. The second may find the flag cleared.
template <typename Ring, Waiters kWaiters>
struct DesignatedWaker : Blocked<Ring, kWaiters, 2> {
  void run(int thread) {
    if (thread != 0) return this->wait();
    let_others_run();
    this->release();
    this->release();
  }
};

// The earlier of two operations finishes last, and so releases both sleepers at once.
template <typename Ring, Waiters kWaiters>
struct Overtaken : Blocked<Ring, kWaiters, 2> {
  void run(int thread) {
    if (thread == 0) this->stall();
    thread < 2 ? this->release() : this->wait();
  }
};

// Thread 1 may give up at any step, also after it has been woken. If it gets through, it makes up
// for what it took, so thread 2 is always owed its share.
template <typename Ring, Waiters kWaiters>
struct TimesOut : Blocked<Ring, kWaiters, 1> {
  void run(int thread) {
    if (thread == 0) return this->release();
    if (thread == 2) return this->wait();
    const bool passed = kWaiters == kProducers
                            ? this->count(thread, this->push_for(this->make(thread), kTimeout))
                            : this->note(thread, this->pop_for(kTimeout));
    if (passed) this->release();
  }
};

// A stop ends thread 1's wait, and leaves thread 2 to the push.
template <typename Ring>
struct Stops : Blocked<Ring, kConsumers, 1> {
  void run(int thread) {
    if (thread == 0) {
      source.request_stop();
      let_others_run();
      check(stopped, "the stop did not end the wait");
      this->release();
    } else if (thread == 1) {
      check(!this->pop(source.get_token()), "an item from an empty queue");
      stopped = true;
    } else {
      this->wait();
    }
  }
  std::stop_source source;
  bool stopped = false;
};

// Every consumer must return, and none before the last accepted item has been taken.
template <typename Ring, int kItems>
struct Closes : Traffic<Ring> {
  Closes() : Traffic<Ring>(1, kItems) {}
  void run(int thread) {
    if (thread == 0) {
      this->close();
      check(!this->try_send(thread), "a closed queue took an item");
    } else if (thread == 1) {
      check(this->send() || this->is_closed(), "an open queue refused");
    } else {
      while (this->receive()) continue;
      check(this->is_closed() && this->empty(), "a pop gave up before the end");
    }
  }
};

// Nobody but close() can wake a producer of a full queue.
template <typename Ring>
struct ClosesFull : Traffic<Ring> {
  ClosesFull() : Traffic<Ring>(1, 1) {}
  void run(int thread) { thread == 0 ? this->close() : check(!this->send(), "no room was made"); }
};

// Threads 0 to kOverwriters - 1 overwrite a full ring, the next pops, and any after that pushes.
template <typename Ring, int kCapacity, int kOverwriters>
struct Overwrites : Traffic<Ring> {
  Overwrites() : Traffic<Ring>(kCapacity, kCapacity) {}
  void run(int thread) {
    if (thread < kOverwriters) {
      this->overwrite();
    } else if (thread == kOverwriters) {
      this->receive();
    } else {
      this->try_send(thread);
    }
  }
};

// The oldest item is still being pushed, so overwriters must sleep although no claim of a pop is
// open.
template <typename Ring>
struct OverwritesAnOpenPush : Traffic<Ring> {
  OverwritesAnOpenPush() : Traffic<Ring>(1, 0) {}
  void run(int thread) { thread == 0 ? this->try_send(thread) : this->overwrite(); }
};

// An eviction holds up the room that a later pop makes, and must wake the producer that wants it.
template <typename Ring>
struct EvictionHoldsUpRoom : Traffic<Ring> {
  EvictionHoldsUpRoom() : Traffic<Ring>(2, 2) {}
  void run(int thread) {
    if (thread != 0) return this->send_or_receive(thread == 1);
    // If it found room instead, it gives that back.
    if (!this->overwrite()) this->receive();
  }
};

// Either the eviction and its push both come before the close, or the item comes back. A consumer
// must not take the moment between the two for the end.
template <typename Ring>
struct OverwritesAgainstClose : Traffic<Ring> {
  OverwritesAgainstClose() : Traffic<Ring>(1, 1) {}
  void run(int thread) {
    if (thread == 0) return static_cast<void>(this->overwrite());
    this->close();
    while (this->receive()) continue;
  }
  ~OverwritesAgainstClose() { check(this->empty(), "an item came after the end"); }
};

// Everything at once. The last sender to finish closes the queue.
template <typename Ring>
struct Crowd : Traffic<Ring> {
  Crowd() : Traffic<Ring>(2, 0) {}
  void run(int thread) {
    if (thread >= 3) {
      if (thread == 3) this->note(thread, this->pop_for(kTimeout));
      while (this->receive()) continue;
      return;
    }
    for (int i = 0; i < 2; ++i) {
      thread == 0 ? static_cast<void>(this->overwrite()) : this->send_or_receive(true);
    }
    if (senders.fetch_sub(1, kRelaxed) == 1) this->close();
  }
  ~Crowd() { check(this->empty(), "the consumers left an item"); }
  Atomic<int> senders{3};
};

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_RINGS_H_
