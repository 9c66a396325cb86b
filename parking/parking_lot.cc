// How the parking lot works. parking_lot.h is the interface.
//
// A thread must be able to decide "I have to wait" and go to sleep without missing a wake that is
// sent between the two. The lot solves that once, for every primitive. The address of a key hashes
// to a bucket, which has a lock and holds the queues of all its keys (wait_queue.h). Both sides
// take that lock:
//
//   park                                  unpark
//     lock the bucket                       lock the bucket
//     validate(); if false, return          take the chosen waiters out of the queue
//     put a Waiter in the key's queue       callback(), which may change the primitive's state
//     unlock the bucket                     unlock the bucket
//     before_sleep()                        give each chosen waiter its token, and signal it
//     wait for the signal
//
// If the unpark locks the bucket first, validate() sees whatever the waker changed before or in its
// callback. If the park does, the unpark finds the waiter. A signal that arrives before its thread
// has fallen asleep is remembered. Comments call the bucket's lock "the queue's lock".
//
// A Waiter lives on the stack of its thread (waiter.h), so the thread must not return while anyone
// has a pointer to it. That matters at a deadline. The thread then locks its bucket again, and
// finds one of two things:
//
// - It is still queued. It takes itself out, and reports a timeout.
// - A waker has taken it out and is about to signal it. It waits for that signal, without a
//   deadline, and reports that it was unparked.
//
// A requeue moves waiters to another key while they sleep, under the locks of both buckets. So a
// thread that times out must ask its Waiter which bucket it is in now: see withdraw_if().
//
// The buckets, queues and waiters are in internal/lot/, which only does as it is told. This file
// joins them to the waiting policy, which says how long to poll before sleeping, and to the hooks
// of the diagnostics.
#include "parklot/parking/parking_lot.h"

#include <chrono>
#include <cstdint>
#include <mutex>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/lot/bucket.h"
#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/state.h"
#include "parklot/parking/internal/lot/wait_queue.h"
#include "parklot/parking/internal/lot/waiter.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/parking/internal/waiting/yield.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::lot {
namespace {

// In a checked build, the thread's record if it is waiting for a lock. Call it before the thread is
// queued, since some systems' unwinders take locks.
const HolderRecord* prepare_record() {
#ifdef PARKLOT_CHECKED
  const OwnRecord own;
  HolderRecord& record = own->holder;
  if (record.wanted.address() == nullptr) return nullptr;
  forget_passed_reads(*own);
  record.stack.depth = capture_for_reports(record.stack.frames.data(), record.stack.frames.size());
  return &record;
#else
  return nullptr;
#endif
}

// A path through the tree spells a 64-bit hash, so the recursion is shallow.
void visit_tree(const Waiter* node, FunctionRef<void(const Waiter&)> visit) {
  if (node == nullptr) return;
  const Waiter* waiter = node;
  do {
    visit(*waiter);
    waiter = waiter->next;
  } while (waiter != node);
  for (const Waiter* child : node->children) visit_tree(child, visit);
}

// A thread that was woken, lost the race and rejoins the same queue is still in the same wait. It
// keeps the time at which that began, and the number of times that others have passed it.
void begin_or_continue_wait(Waiter& self, bool rejoins) {
  const LastPark* last = rejoins ? &this_thread_notes().last_park : nullptr;
  if (last != nullptr && last->address == Key(self.key).address()) {
    self.parked_at = last->began.get();
    self.times_passed = last->times_passed.get();
  } else {
    self.parked_at = steady_now();
  }
}

// Saves those two values for the next park. It is done at the end of a park and not at the start,
// because a sleeping thread's entry in the table of hints may be given to another thread.
void note_end_of_park(const Waiter& self) {
  LastPark& last = this_thread_notes().last_park;
  last.address = Key(self.key).address();
  last.began = self.parked_at;
  last.times_passed = self.times_passed;
  if (blame::is_on()) blame::note_end_of_park(last);
}

// Watches for the signal for a moment before sleeping, and returns whether it came. The first
// waiter of a queue may be woken at any moment, so it spins. A waiter behind others will not be
// woken before them, and they may need its CPU, so it yields. A yield can outlast a deadline, so a
// waiter that has one does not yield.
bool watch(const WakeSignal& signal, Place place, const Deadline& deadline) {
  const auto has_come = [&signal] { return signal.has_come(); };
  if (place == Place::kFirst) return !deadline.expired() && spin_for_wake(has_come);
  return deadline.is_never() && yield_for_wake(has_come);
}

// Under the lock of its bucket. A forked child has emptied the queues, but its copies of their
// waiters are still linked.
bool is_queued(const Waiter& waiter) {
  return waiter.previous != nullptr && waiter.fork_epoch == fork_epoch();
}

// Takes `waiter` out of its queue, if it is in one and `leaves()` agrees under that queue's lock.
bool withdraw_if(Waiter& waiter, FunctionRef<bool()> leaves,
                 FunctionRef<void(const void*, bool)> has_left) {
  for (;;) {
    const std::uint32_t index = waiter.bucket.load(kRelaxed);
    const BucketLock lock(index);
    // A requeue may have moved the waiter before we got the lock. Moving it out of this bucket
    // takes this lock, so if it is still here now, it stays.
    if (waiter.bucket.load(kRelaxed) != index) continue;
    if (!is_queued(waiter) || !leaves()) return false;
    const Key key = waiter.key;
    WaitQueue queue = queue_of(key);
    if (waiter.may_leave != nullptr && !waiter.may_leave(waiter, *queue.front())) return false;
    queue.remove(waiter);
    has_left(key.address(), queue.empty());
    return true;
  }
}

// It sleeps only once, however early that ends, so a clock that stands still cannot keep it busy.
bool leaves_at_second_look(Waiter& self, const SecondLook& look, const Deadline& deadline,
                           const Sleeper* sleeper) {
  if (look.delay <= 0 || !DeadlineAccess::is_beyond(deadline, look.delay)) return false;
  const Deadline time_to_look = Deadline::after(std::chrono::nanoseconds(look.delay));
  if (self.signal.sleep_once(time_to_look, sleeper)) return false;
  return withdraw_if(self, [&look] { return !look.validate(); }, [](const void*, bool) {});
}

ParkResult give_up(Waiter& self, FunctionRef<void(const void*, bool)> timed_out) {
  if (withdraw(self, timed_out)) return {ParkStatus::kTimedOut, 0};
  // A waker has already taken this thread out of the queue, and will touch `self` to signal it.
  self.signal.wait(Deadline::never());
  return {ParkStatus::kUnparked, self.token};
}

ParkResult await_wake(Waiter& self, Place place, FunctionRef<void(const void*, bool)> timed_out,
                      const ParkOptions& options, const SecondLook* look, const Sleeper* sleeper) {
  if (options.spin && watch(self.signal, place, options.deadline)) {
    return {ParkStatus::kUnparked, self.token};
  }
  if (look != nullptr && leaves_at_second_look(self, *look, options.deadline, sleeper)) {
    return {ParkStatus::kInvalid, 0};
  }
  return self.signal.wait(options.deadline, sleeper) ? ParkResult{ParkStatus::kUnparked, self.token}
                                                     : give_up(self, timed_out);
}

// What an unpark reports if it wakes this batch, and the waiters of `rest` stay queued.
UnparkResult result_of(const Batch& woken, const WaitQueue& rest) {
  const Waiter* first = woken.first();
  return {.unparked = woken.size(),
          .more_waiters = !rest.empty(),
          .be_fair = first != nullptr && steady_now() - first->parked_at >= tuning::kFairnessDelay};
}

void wake(const Batch& woken, Token token) {
  if (woken.size() != 0) expect_answer(woken.wake(token));
}

// Wakes the waiters that `pick(queue, batch, release)` takes.
template <typename Pick>
UnparkResult unpark(Key key, Pick pick, FunctionRef<Token(UnparkResult)> callback) {
  Batch woken;
  UnparkResult result;
  Token token = 0;
  const std::uint32_t index = bucket_of(key.address());
  blame::Release release(key);
  {
    const BucketLock lock(index);
    WaitQueue queue = queue_of(key);
    release.count(queue);
    pick(queue, woken, release);
    result = result_of(woken, queue);
    token = callback(result);
  }
  release.count_those_behind();
  wake(woken, token);
  return result;
}

}  // namespace

Place enqueue(Waiter& waiter, FunctionRef<bool()> validate, bool at_front) noexcept {
  const KeyKind kind = kind_of(Key(waiter.key));
  if (is_ordered_by_priority(kind)) waiter.priority = recent_priority(waiter.parked_at);
  waiter.has_wake_test = shows_wake_test(kind);
  blame::note_queued(waiter);
  const BucketLock lock(waiter.bucket.load(kRelaxed));
  if (!validate()) return Place::kNone;
  waiter.fork_epoch = fork_epoch();
  WaitQueue queue = queue_of(waiter.key);
  if (at_front) {
    queue.push_front(waiter);
  } else {
    queue.push_back(waiter);
  }
  return queue.front() == &waiter ? Place::kFirst : Place::kBehindOthers;
}

bool withdraw(Waiter& waiter, FunctionRef<void(const void*, bool)> timed_out) noexcept {
  // A waiter must not give up after a call that was to wake it has returned.
  await_deferred_wakes(waiter.bucket.load(kRelaxed));
  if (!withdraw_if(waiter, [] { return true; }, timed_out)) return false;
  if (blame::is_on()) blame::leave_charge_for(waiter);
  return true;
}

bool evict(Waiter& waiter, Token token, FunctionRef<bool()> agrees,
           FunctionRef<void(const void*, bool)> has_left) noexcept {
  if (!withdraw_if(waiter, agrees, has_left)) return false;
  if (blame::is_on()) blame::leave_charge_for(waiter);
  deliver(waiter, token);
  return true;
}

void change_key(Waiter& waiter, Key key) noexcept {
  const std::uint32_t index = bucket_of(key.address());
  // Both locks, as for a requeue, because another thread may be in withdraw().
  const BucketLock lock(waiter.bucket.load(kRelaxed), index);
  waiter.key = key;
  waiter.bucket.store(index, kRelaxed);
}

ParkResult park(Key key, FunctionRef<bool()> validate, FunctionRef<void()> before_sleep,
                FunctionRef<void(const void*, bool)> timed_out, const ParkOptions& options,
                const SecondLook* look, Sleeper* sleeper) {
  alignas(kCacheLine) Waiter self;
  return park_as(self, key, validate, before_sleep, timed_out, options, look, sleeper);
}

ParkResult park_as(Waiter& self, Key key, FunctionRef<bool()> validate,
                   FunctionRef<void()> before_sleep, FunctionRef<void(const void*, bool)> timed_out,
                   const ParkOptions& options, const SecondLook* look, Sleeper* sleeper) {
  self.bucket.store(bucket_of(key.address()), kRelaxed);
  self.key = key;
  self.token = options.token;
  begin_or_continue_wait(self, options.at_front);
  self.thread = this_thread_id();
  self.has_deadline = !options.deadline.is_never();
  self.name = options.name;
  self.is_for_custom_lock = options.is_lock;
  const Nanos start = options.is_lock ? events::Contention::start_of_wait() : 0;
  const HolderRecord* record = prepare_record();
  const Place place = enqueue(self, validate, options.at_front);
  ParkResult result{ParkStatus::kInvalid, 0};
  if (place != Place::kNone) {
    if (sleeper != nullptr) sleeper->parked = &self;
    before_sleep();
    if (!has_turns(kind_of(key))) end_turn();
    // Only now, because `before_sleep` may run a Mutex's conditions, under that lock. Release:
    // pairs with the acquire in deadlocks.cc.
    if (record != nullptr) self.record.store(record, kRelease);
    result = await_wake(self, place, timed_out, options, look, sleeper);
    if (sleeper != nullptr) sleeper->parked = nullptr;
  }
  note_end_of_park(self);
  if (start != 0 && place != Place::kNone)
    events::Contention::report_park(key, options.name, start);
  return result;
}

ParkResult abandon(Sleeper& sleeper, FunctionRef<void(const void*, bool)> timed_out) noexcept {
  Waiter* self = std::exchange(sleeper.parked, nullptr);
  return self != nullptr ? give_up(*self, timed_out) : ParkResult{ParkStatus::kInvalid, 0};
}

void visit_all(FunctionRef<void(const Waiter&)> visit) noexcept {
  const BucketLock first(0);
  for (std::uint32_t index = 1; index < kBuckets; ++index) bucket_at(index).lock.lock();
  for (std::uint32_t index = 0; index < kBuckets; ++index) visit_tree(bucket_at(index).root, visit);
  for (std::uint32_t index = 1; index < kBuckets; ++index) {
    bucket_at(index).lock.unlock();
    after_unlock(index);
  }
}

bool spin(FunctionRef<bool()> ready) noexcept { return spin_for_wake(ready); }

bool yield(FunctionRef<bool()> ready) noexcept { return yield_for_wake(ready); }

bool watch_for(FunctionRef<bool()> ready, const Deadline& deadline) noexcept {
  return spin_for_wake(ready) || (deadline.is_never() && yield_for_wake(ready));
}

UnparkResult unpark_one(Key key, FunctionRef<Token(UnparkResult)> callback) noexcept {
  const auto pick = [](WaitQueue& queue, Batch& woken, blame::Release&) {
    if (!queue.empty()) woken.take(queue, *queue.front());
  };
  return unpark(key, pick, callback);
}

UnparkResult unpark_filter(Key key, FunctionRef<FilterOp(Token)> filter,
                           FunctionRef<Token(UnparkResult)> callback) noexcept {
  const auto pick = [filter](WaitQueue& queue, Batch& woken, blame::Release&) {
    woken.take_picked(queue, [filter](const Waiter& waiter) { return filter(waiter.token); });
  };
  return unpark(key, pick, callback);
}

void unpark_from_both(Key first, Key second, FunctionRef<FilterOp(Token, Priority)> filter,
                      FunctionRef<Token(bool)> callback) noexcept {
  const auto ask = [filter](const Waiter& waiter) { return filter(waiter.token, rank_of(waiter)); };
  bool more_in_second = false;
  const auto pick = [&](WaitQueue& queue, Batch& woken, blame::Release& release) {
    woken.take_picked(queue, ask);
    const bool passes = woken.size() != 0;
    WaitQueue others = queue_of(second);
    release.count(others);
    woken.take_picked(others, ask);
    more_in_second = !others.empty();
    if (passes && more_in_second) note_passed(*others.front());
  };
  unpark(first, pick,
         [&](UnparkResult result) { return callback(result.more_waiters || more_in_second); });
}

bool try_unpark(Key key, FunctionRef<FilterOp(Token, Priority)> filter,
                FunctionRef<void(UnparkResult)> callback) noexcept {
  const std::uint32_t index = bucket_of(key.address());
  if (awaits_repair() || !bucket_at(index).lock.try_lock_briefly()) return false;
  Batch woken;
  {
    const BucketLock lock(index, std::adopt_lock);
    WaitQueue queue = queue_of(key);
    woken.take_picked(
        queue, [filter](const Waiter& waiter) { return filter(waiter.token, rank_of(waiter)); });
    callback(result_of(woken, queue));
  }
  wake(woken, 0);
  return true;
}

UnparkResult unpark_requeue(Key from, Key to, FunctionRef<RequeueOp(bool)> validate,
                            FunctionRef<Token(RequeueOp, UnparkResult)> callback) noexcept {
  const std::uint32_t from_index = bucket_of(from.address());
  const std::uint32_t to_index = bucket_of(to.address());
  Batch woken;
  UnparkResult result;
  Token token = 0;
  {
    const BucketLock lock(from_index, to_index);
    WaitQueue source = queue_of(from);
    const RequeueOp op = validate(!source.empty());
    const bool wakes_one = op == RequeueOp::kUnparkOne || op == RequeueOp::kUnparkOneRequeueRest;
    const bool moves_all = op == RequeueOp::kRequeueAll || op == RequeueOp::kUnparkOneRequeueRest;

    Batch moved;
    if (wakes_one && !source.empty()) woken.take(source, *source.front());
    if (op == RequeueOp::kRequeueOne && !source.empty()) moved.take(source, *source.front());
    while (moves_all && !source.empty()) moved.take(source, *source.front());
    result = result_of(woken, source);
    result.requeued = moved.size();
    if (from == to && moved.size() != 0) result.more_waiters = true;

    WaitQueue target = queue_of(to);
    moved.for_each([&](Waiter& waiter) {
      waiter.key = to;
      waiter.bucket.store(to_index, kRelaxed);
      blame::note_queued(waiter);
      target.push_back(waiter);
    });
    token = callback(op, result);
  }
  wake(woken, token);
  return result;
}

}  // namespace parklot::internal::lot
