// Asynchronous waits for an RwLock.
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <type_traits>

#include "parklot/primitives/async_waits.h"
#include "parklot/tests/model/async.h"
#include "parklot/tests/model/rw_locks.h"

namespace parklot::model {
namespace {

// How thread 1 holds the lock at the start, and how it lets go.
enum Holder { kWriter, kFairWriter, kCountedReader, kSlotReader };

// A thread that blocks is a writer, unless a reader holds the lock. It then reads, and so can be
// held up only by the wait.
template <bool kWrites, Holder kHolder>
struct OnRwLock {
  using Wait = std::conditional_t<kWrites, AsyncUniqueLock<RwLock>, AsyncSharedLock<RwLock>>;
  static constexpr bool kIsRead = kHolder == kCountedReader || kHolder == kSlotReader;

  RwLock& lock = make_in_bucket<RwLock>(0);
  Plain<int> value{0};

  OnRwLock() {
    if (kHolder == kSlotReader) prime(lock);
    as_thread(1, [this] { kIsRead ? lock.lock_shared() : lock.lock(); });
  }

  void use(bool writes) {
    const int seen = value;
    step();
    if (writes) value = seen + 1;
  }

  void begin(std::optional<Wait>& wait, Port& port, const AsyncOptions& options) {
    wait.emplace(port.loop(), lock, options);
  }

  bool took(auto guard) {
    if (guard) use(kWrites);
    return guard.owns_lock();
  }

  void block() {
    kIsRead ? lock.lock_shared() : lock.lock();
    use(!kIsRead);
    kIsRead ? lock.unlock_shared() : lock.unlock();
  }

  void release() {
    use(!kIsRead);
    if (kIsRead) return lock.unlock_shared();
    kHolder == kFairWriter ? lock.unlock_fair() : lock.unlock();
  }

  ~OnRwLock() {
    using internal::RwWord;
    const RwWord::Word word = reinterpret_cast<const RwWord&>(lock).peek();
    check((word & RwWord::kDraining) == 0 && lock.try_lock(), "the lock did not end free");
  }
};

template <Holder kHolder>
using Write = OnRwLock<true, kHolder>;
template <Holder kHolder>
using Read = OnRwLock<false, kHolder>;

// Without timers, since those of a writer's phases would hide a lost wake.
constexpr Plan kTwo{.preemptions = 3, .random = 2'000, .has_timers = false};
const Case<Begins<Write<kWriter>>> write("write", kTwo);
const Case<Begins<Write<kFairWriter>>> admitted("write_admitted", kTwo);
const Case<Begins<Write<kCountedReader>>> counted("write_behind_a_count", kTwo);
const Case<Begins<Write<kCountedReader>>> hot("write_behind_a_count_hot", {.random = 2'000,
                                                                           .fence = Fence::kMissing,
                                                                           .has_timers = false});
const Case<Begins<Write<kSlotReader>>> slot("write_behind_a_slot", kTwo);
const Case<Begins<Read<kWriter>>> read("read", kTwo);
const Case<Begins<Read<kFairWriter>>> read_admitted("read_admitted", kTwo);

constexpr Plan kThree{.threads = 3, .oddities = 0, .random = 4'000, .has_timers = false};
const Case<Leaves<Write<kWriter>, End::kNever>> designated_waker("write_as_waker", kThree);
const Case<Leaves<Write<kWriter>, End::kCancel>> cancel("cancel_as_waker", kThree);
const Case<Leaves<Write<kFairWriter>, End::kDestroyWait>> with_gate("destroy_with_the_gate",
                                                                    kThree);
const Case<Leaves<Read<kFairWriter>, End::kCancel>> with_read("cancel_with_a_read", kThree);

// The wait ends while it drains, or while it goes from one queue to the next, and must let in the
// reader that it has kept out. Thread 2 requests the stop.
template <typename On, End kEnd>
struct EndsDraining : Waiting<On, kEnd> {
  void run(int thread) {
    if (thread == 0) {
      this->start();
      return this->finish();
    }
    if (thread == 1) {
      let_others_run();
      return this->release();
    }
    this->source.request_stop();
    this->block();
  }
};
constexpr Plan kTimed{.threads = 3, .preemptions = 1, .oddities = 0, .random = 4'000};
const Case<EndsDraining<Write<kSlotReader>, End::kStop>> stop("stop_while_draining", kThree);
const Case<EndsDraining<Write<kCountedReader>, End::kDeadline>> timeout("timeout_while_draining",
                                                                        kTimed);

// The reader for which the wait drains reads again, so the loop's timers must let it pass.
struct NestedRead : Waiting<Write<kCountedReader>, End::kNever> {
  void run(int thread) {
    if (thread == 0) {
      start();
      return finish();
    }
    block();
    release();
  }
};
const Case<NestedRead> nested("nested_read", {.random = 2'000});

// The step from one queue to the next by itself, with the two in different buckets. Thread 1 does
// what a stop request would.
struct ChangesQueue {
  internal::Waiter waiter;
  int withdrawals = 0;
  ChangesQueue() { waiter.key = Key(&make_in_bucket<char>(0)); }
  void run(int thread) {
    if (thread == 0) {
      internal::lot::change_key(waiter, &make_in_bucket<char>(1));
      internal::lot::enqueue(waiter, [] { return true; }, /*at_front=*/false);
    }
    if (internal::lot::withdraw(waiter, [](const void*, bool) {})) ++withdrawals;
  }
  ~ChangesQueue() { check(withdrawals == 1, "the waiter did not leave once"); }
};
const Case<ChangesQueue> changes("changes_queue", kTwo);

}  // namespace
}  // namespace parklot::model
