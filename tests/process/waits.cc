#include "parklot/tests/process/waits.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <memory>
#include <mutex>
#include <stop_token>
#include <utility>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/select.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/ring_waits.h"
#include "parklot/tests/support/rw_locks.h"
#include "parklot/tests/support/signals.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {
namespace {

using Body = absl::FunctionRef<void()>;
using internal::KeyKind;

enum Form { kUntimed, kSteady, kWall, kStoppable };
constexpr std::chrono::hours kLong{1};

// Each of these has `hold_during`, `await_blocked` and `wait`. It sets `released` just before it
// lets the waiters go. That is plain data, so ThreadSanitizer checks that the wait orders it.
struct Stage {
  bool released = false;
  void rearm() { released = false; }
};

// `kOffset` is where in the lock its queue's address lies.
template <typename Lock, KeyKind kKind, Form kForm, std::size_t kOffset = 0>
struct LockWait : Stage {
  Lock lock;

  Key key() { return {reinterpret_cast<char*>(&lock) + kOffset, kKind}; }
  void hold_during(Body body) {
    const std::lock_guard guard(lock);
    body();
    released = true;
  }
  void await_blocked(std::size_t threads) { await_parked(key(), threads); }
  void wait() {
    if constexpr (kForm == kUntimed) {
      lock.lock();
    } else {
      require(kForm == kSteady ? lock.try_lock_for(kLong)
                               : lock.try_lock_until(std::chrono::system_clock::now() + kLong),
              "no timeout");
    }
    lock.unlock();
  }
};

template <Form kForm>
using MutexWait = LockWait<Mutex, KeyKind::kMutex, kForm>;
template <Form kForm>
using FairWait = LockWait<FairMutex, KeyKind::kFairMutex, kForm>;
template <Form kForm>
using RecursiveWait = LockWait<RecursiveMutex, KeyKind::kMutex, kForm, sizeof(void*) * 3 / 2>;

// The first waiter has lost the race for so long that it has asked for a hand-off.
struct StarvingWait : MutexWait<kUntimed> {
  void await_blocked(std::size_t threads) {
    await([&] {
      await_parked(key(), threads);
      // Wakes it while the lock is held, until it parks with the token of a starving waiter.
      bool first = true;
      const auto unless_starving = [&](Token token) {
        return std::exchange(first, false) && token == 0 ? FilterOp::kUnpark : FilterOp::kStop;
      };
      return unpark_filter(key(), unless_starving, [](UnparkResult) {
               return Token{0};
             }).unparked == 0;
    });
  }
};

template <Form kForm>
using WriteWait = LockWait<RwLock, KeyKind::kRwLockGate, kForm>;

template <auto kLock, auto kUnlock, KeyKind kKind = KeyKind::kRwLockGate>
struct WaitBehindWriter : LockWait<RwLock, kKind, kUntimed> {
  void wait() {
    (this->lock.*kLock)();
    (this->lock.*kUnlock)();
  }
};

// The first writer waits for the reader, and the others for the first.
template <Way kWay, bool kUpgrades>
struct WaitBehindReader : Stage {
  RwLock lock;
  Key reader;

  // In a forked child the gate still belongs to a thread of the parent.
  void rearm() {
    released = false;
    std::construct_at(&lock);
  }
  void hold_during(Body body) {
    reader = begin_read(lock, kWay);
    body();
    released = true;
    lock.unlock_shared();
  }
  void await_blocked(std::size_t threads) const {
    await_parked(reader, 1);
    await_parked(key_of(lock), threads - 1);
  }
  void wait() {
    if constexpr (kUpgrades) {
      lock.lock_upgrade();
      require(lock.try_unlock_upgrade_and_lock_for(kLong), "no timeout");
    } else {
      lock.lock();
    }
    lock.unlock();
  }
};

struct GuardedWait : Stage {
  Guarded<char> value;

  void hold_during(Body body) {
    const auto guard = value.lock();
    mutex = guard.mutex();
    body();
    released = true;
  }
  void await_blocked(std::size_t threads) const { await_parked({mutex, KeyKind::kMutex}, threads); }
  void wait() { ++*value.lock(); }

  Mutex* mutex = nullptr;
};

template <typename Condition, KeyKind kKind, Form kForm>
struct ConditionWait : Stage {
  Mutex mutex;
  Condition condition;
  std::stop_source stop;

  void rearm() {
    released = false;
    stop = {};
  }
  void hold_during(Body body) {
    body();
    {
      const std::lock_guard guard(mutex);
      released = true;
    }
    if constexpr (kForm == kStoppable) {
      stop.request_stop();
    } else {
      condition.notify_all();
    }
  }
  void await_blocked(std::size_t threads) {
    await_parked({&condition, kKind}, threads);
    // A waiter joins the queue first, and lets go of the mutex after.
    const std::lock_guard guard(mutex);
  }
  void wait() {
    std::unique_lock guard(mutex);
    const auto ready = [this] { return released; };
    if constexpr (kForm == kUntimed) {
      condition.wait(guard, ready);
    } else if constexpr (kForm == kStoppable) {
      condition.wait(guard, stop.get_token(), [] { return false; });
    } else {
      condition.wait_for(guard, kLong, ready);
    }
  }
};

template <Form kForm>
using CondvarWait = ConditionWait<Condvar, KeyKind::kCondvar, kForm>;
template <Form kForm>
using CondvarAnyWait = ConditionWait<CondvarAny, KeyKind::kCondvarAny, kForm>;

// The waiters have been notified, and sit in the queue of the held mutex.
struct RequeuedWait : CondvarWait<kUntimed> {
  void hold_during(Body body) {
    body();
    released = true;
    mutex.unlock();
  }
  void await_blocked(std::size_t threads) {
    await_parked({&condition, KeyKind::kCondvar}, threads);
    mutex.lock();
    require(condition.notify_all() == threads, "every waiter to be notified");
  }
};

template <Form kForm>
struct WatchWait : Stage {
  Mutex mutex;

  void hold_during(Body body) {
    body();
    const std::lock_guard guard(mutex);
    released = true;
  }
  void await_blocked(std::size_t threads) {
    await_parked({&mutex, KeyKind::kMutexCondition}, threads);
    // A watcher joins the queue first, and lets go of the mutex after.
    const std::lock_guard guard(mutex);
  }
  void wait() PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    const auto ready = [this] { return released; };
    kForm == kUntimed ? mutex.lock_when(ready)
                      : require(mutex.lock_when_for(ready, kLong), "no timeout");
    mutex.unlock();
  }
};

struct AtomicWait : Stage {
  std::atomic<bool> is_open = false;

  void hold_during(Body body) {
    is_open = false;
    body();
    released = true;
    is_open = true;
    atomic_notify_all(is_open);
  }
  void await_blocked(std::size_t threads) { await_parked({&is_open, KeyKind::kAtomic}, threads); }
  void wait() { atomic_wait(is_open, false); }
};

struct StoppedWait : Stage {
  Event never;
  std::stop_source stop;

  void rearm() {
    released = false;
    stop = {};
  }
  void hold_during(Body body) {
    body();
    released = true;
    stop.request_stop();
  }
  void await_blocked(std::size_t threads) const { await_parked(key_of(never), threads); }
  void wait() const { require(!never.wait(stop.get_token()), "only the stop to end the wait"); }
};

struct SelectWait : Stage {
  Semaphore idle;
  Event event;

  void hold_during(Body body) {
    event.reset();
    body();
    released = true;
    event.set();
  }
  void await_blocked(std::size_t threads) const {
    await_parked(key_of(idle), threads);
    await_parked(key_of(event), threads);
  }
  void wait() { require(select(on_acquire(idle), on_set(event)) == 1, "the event"); }
};

template <bool kCalls>
struct OnceWait : Stage {
  Once once;

  void rearm() {
    released = false;
    std::construct_at(&once);
  }
  void hold_during(Body body) {
    once.call_once([&] {
      body();
      released = true;
    });
  }
  void await_blocked(std::size_t threads) { await_parked({&once, KeyKind::kOnce}, threads); }
  void wait() {
    if constexpr (kCalls) {
      once.call_once([] { require(false, "only one function to run"); });
    } else {
      once.wait();
    }
  }
};

template <Form kForm>
using SemaphoreWait = LockWait<OnePermit, KeyKind::kSemaphore, kForm>;
template <Form kForm>
using BitMutexWait = LockWait<LockedWord, KeyKind::kBitMutex, kForm>;

template <Form kForm>
struct LatchWait : Stage {
  Latch latch{1};

  void rearm() { std::construct_at(this); }
  void hold_during(Body body) {
    body();
    released = true;
    latch.count_down();
  }
  void await_blocked(std::size_t threads) { await_parked(key_of(latch), threads); }
  void wait() { kForm == kUntimed ? latch.wait() : require(latch.wait_for(kLong), "no timeout"); }
};

template <Form kForm>
struct EventWait : Stage {
  Event event;

  void hold_during(Body body) {
    event.reset();
    body();
    released = true;
    event.set();
  }
  void await_blocked(std::size_t threads) { await_parked(key_of(event), threads); }
  void wait() { kForm == kUntimed ? event.wait() : require(event.wait_for(kLong), "no timeout"); }
};

// The holder arrives for all who are not waiting.
struct BarrierWait : Stage {
  Barrier<> barrier{Barrier<>::max()};
  std::ptrdiff_t waiters = 0;

  void hold_during(Body body) {
    body();
    released = true;
    static_cast<void>(barrier.arrive(Barrier<>::max() - waiters));
  }
  void await_blocked(std::size_t threads) {
    await_parked(key_of(barrier), threads);
    waiters = static_cast<std::ptrdiff_t>(threads);
  }
  void wait() { barrier.arrive_and_wait(); }
};

struct SeqCountWait : Stage {
  SeqCount count;

  void hold_during(Body body) {
    count.write_begin();
    body();
    released = true;
    count.write_end();
  }
  void await_blocked(std::size_t threads) { await_parked(key_of(count), threads); }
  void wait() { static_cast<void>(count.read_begin()); }
};

// The first writer waits for an old read, and the others for that writer.
template <bool kCounted>
struct PairWait : Stage {
  PairLock<char> pair;

  // In a forked child, the writers' lock belongs to a thread that is not there.
  void rearm() { std::construct_at(this); }
  void hold_during(Body body) {
    const auto old = kCounted ? counted_read(pair) : pair.read();
    pair.store(1);
    body();
    released = true;
  }
  void await_blocked(std::size_t threads) {
    await([&] { return parked_writers(pair) == threads; });
  }
  void wait() { pair.write().cancel(); }
};

template <Form kForm>
struct ParkWait : Stage {
  void hold_during(Body body) {
    body();
    released = true;
    unpark_all(this);
  }
  void await_blocked(std::size_t threads) { await_parked(this, threads); }
  void wait() {
    park(this, [] { return true; }, kForm == kUntimed ? Deadline::never() : Deadline::after(kLong));
  }
};

template <typename T>
constexpr Wait entry(const char* name) {
  return {
      .name = name,
      .create = []() -> void* { return new T; },
      .rearm = [](void* object) { static_cast<T*>(object)->rearm(); },
      .destroy = [](void* object) { delete static_cast<T*>(object); },
      .hold_during = [](void* object, Body body) { static_cast<T*>(object)->hold_during(body); },
      .await_blocked = [](void* object,
                          std::size_t threads) { static_cast<T*>(object)->await_blocked(threads); },
      .wait =
          [](void* object) {
            static_cast<T*>(object)->wait();
            require(static_cast<T*>(object)->released, "the wait to last until the release");
          },
  };
}

constexpr std::array kWaits = {
    entry<ParkWait<kUntimed>>("park"),
    entry<ParkWait<kSteady>>("park with a deadline"),
    entry<MutexWait<kUntimed>>("Mutex::lock"),
    entry<MutexWait<kSteady>>("Mutex::try_lock_for"),
    entry<MutexWait<kWall>>("Mutex::try_lock_until"),
    entry<StarvingWait>("Mutex::lock, starving"),
    entry<FairWait<kUntimed>>("FairMutex::lock"),
    entry<FairWait<kSteady>>("FairMutex::try_lock_for"),
    entry<RecursiveWait<kUntimed>>("RecursiveMutex::lock"),
    entry<RecursiveWait<kSteady>>("RecursiveMutex::try_lock_for"),
    entry<WriteWait<kUntimed>>("RwLock::lock"),
    entry<WriteWait<kWall>>("RwLock::try_lock_until"),
    entry<WaitBehindWriter<&RwLock::lock_shared, &RwLock::unlock_shared, KeyKind::kRwLockRead>>(
        "RwLock::lock_shared"),
    entry<WaitBehindWriter<&RwLock::lock_upgrade, &RwLock::unlock_upgrade>>("RwLock::lock_upgrade"),
    entry<WaitBehindReader<Way::kCounted, false>>("RwLock::lock, behind a counted reader"),
    entry<WaitBehindReader<Way::kBySlot, false>>("RwLock::lock, behind a slot"),
    entry<WaitBehindReader<Way::kBySlot, true>>("RwLock's timed upgrade, behind a slot"),
    entry<GuardedWait>("Guarded::lock"),
    entry<CondvarWait<kUntimed>>("Condvar::wait"),
    entry<CondvarWait<kSteady>>("Condvar::wait_for"),
    entry<CondvarWait<kStoppable>>("Condvar::wait with a stop_token"),
    entry<RequeuedWait>("Condvar::wait, requeued"),
    entry<CondvarAnyWait<kUntimed>>("CondvarAny::wait"),
    entry<CondvarAnyWait<kSteady>>("CondvarAny::wait_for"),
    entry<CondvarAnyWait<kStoppable>>("CondvarAny::wait with a stop_token"),
    entry<WatchWait<kUntimed>>("Mutex::lock_when"),
    entry<WatchWait<kSteady>>("Mutex::lock_when_for"),
    entry<AtomicWait>("atomic_wait"),
    entry<StoppedWait>("Event::wait with a stop_token"),
    entry<SelectWait>("select"),
    entry<OnceWait<true>>("Once::call_once"),
    entry<OnceWait<false>>("Once::wait"),
    entry<SemaphoreWait<kUntimed>>("Semaphore::acquire"),
    entry<SemaphoreWait<kSteady>>("Semaphore::try_acquire_for"),
    entry<BitMutexWait<kUntimed>>("BitMutex::lock"),
    entry<BitMutexWait<kSteady>>("BitMutex::try_lock_for"),
    entry<LatchWait<kUntimed>>("Latch::wait"),
    entry<LatchWait<kSteady>>("Latch::wait_for"),
    entry<EventWait<kUntimed>>("Event::wait"),
    entry<EventWait<kSteady>>("Event::wait_for"),
    entry<BarrierWait>("Barrier::arrive_and_wait"),
    entry<SeqCountWait>("SeqCount::read_begin"),
    entry<PairWait<false>>("PairLock::write, behind a reader slot"),
    entry<PairWait<true>>("PairLock::write, behind a counted read"),
    entry<RingWait<RingQueue, kConsumers>>("RingQueue::pop"),
    entry<RingWait<RingQueue, kProducers, true>>("RingQueue::push_for"),
    entry<BatchWait>("RingQueue::pop_many"),
    entry<OpenPushWait<RingQueue, kConsumers>>("RingQueue::pop, behind an open push"),
    entry<OpenPushWait<RingQueue, kOverwriters>>("RingQueue::push_overwrite"),
    entry<RingWait<CompactRingQueue, kConsumers, true>>("CompactRingQueue::pop_for"),
    entry<RingWait<CompactRingQueue, kProducers>>("CompactRingQueue::push"),
    entry<OpenPushWait<CompactRingQueue, kOverwriters>>("CompactRingQueue::push_overwrite"),
};

}  // namespace

std::span<const Wait> every_wait() { return kWaits; }

}  // namespace parklot::test
