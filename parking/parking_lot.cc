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
// has fallen asleep is remembered. The threads of a large batch help to wake each other
// (wake_board.h). Comments call the bucket's lock "the queue's lock".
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
#include "parklot/parking/parking_lot.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/holders.h"
#include "parklot/parking/internal/inbox.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/spin.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/parking/internal/wait_queue.h"
#include "parklot/parking/internal/waiter.h"
#include "parklot/parking/internal/waiting_hints.h"
#include "parklot/parking/internal/wake_board.h"
#include "parklot/parking/internal/yield.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal::lot {
namespace {

Bucket& bucket_at(std::uint32_t index) { return process_state().buckets[index]; }

WaitQueue queue_of(Key key) { return {bucket_at(bucket_of(key.address())).root, key}; }

void serve_rousing(std::uint32_t index);

// Every unlock of a bucket is followed by this, in case rouse() has found the bucket locked.
void after_unlock(std::uint32_t index) {
  if (process_state().rousings[index].load(kRelaxed)) [[unlikely]] {
    serve_rousing(index);
  }
}

// `hint` is the thread's `held_bucket`. That may be another thread's, so it says only which bucket
// to check. The bucket's `holder` is exact.
bool holds_bucket(std::uintptr_t thread, std::uint32_t hint) {
  return hint != 0 && bucket_at(hint - 1).holder == thread;
}

// Holds the lock of one bucket, or of two. Two are taken in the order of the table.
class BucketLock {
 public:
  explicit BucketLock(std::uint32_t index) : BucketLock(index, index) {}

  BucketLock(std::uint32_t one, std::uint32_t other)
      : low_(std::min(one, other)), high_(std::max(one, other)) {
    notice_fork();
    // A thread that already holds a bucket is in a callback, and could deadlock here.
    if (holds_bucket(thread_, held_bucket_)) {
      fatal("the parking lot was called from a callback that holds its queue lock");
    }
    lock(bucket_at(low_));
    if (high_ != low_) lock(bucket_at(high_));
    bucket_at(low_).holder = thread_;
    held_bucket_ = static_cast<std::uint16_t>(low_ + 1);
  }

  BucketLock(const BucketLock&) = delete;
  BucketLock& operator=(const BucketLock&) = delete;

  ~BucketLock() {
    held_bucket_ = 0;
    bucket_at(low_).holder = 0;
    if (high_ != low_) unlock(bucket_at(high_));
    unlock(bucket_at(low_));
    if (high_ != low_) after_unlock(high_);
    after_unlock(low_);
  }

 private:
  static void lock(Bucket& bucket) {
    bucket.lock.lock();
    tsan::did_acquire(&bucket.lock);
  }

  static void unlock(Bucket& bucket) {
    tsan::will_release(&bucket.lock);
    bucket.lock.unlock();
  }

  std::uint32_t low_;
  std::uint32_t high_;
  std::uintptr_t thread_ = thread_pointer();
  Hint<std::uint16_t>& held_bucket_ = process_state().hints.of(thread_).held_bucket;
};

// Waiters that have been taken out of a queue, in order.
class Batch {
 public:
  void take(WaitQueue& queue, Waiter& waiter) {
    queue.remove(waiter);
    waiter.next = nullptr;
    if (last_ == nullptr) {
      first_ = &waiter;
    } else {
      last_->next = &waiter;
    }
    last_ = &waiter;
    ++size_;
  }

  // What the unpark reports if this batch is woken and the waiters of `rest` stay queued.
  UnparkResult result(const WaitQueue& rest) {
    if (first_ != nullptr) now_ = steady_now();
    return {.unparked = size_,
            .more_waiters = !rest.empty(),
            .be_fair = first_ != nullptr && now_ - first_->parked_at >= tuning::kFairnessDelay};
  }

  [[nodiscard]] std::size_t size() const { return size_; }

  // The low bits of the time of result().
  [[nodiscard]] std::uint32_t time() const { return static_cast<std::uint32_t>(now_); }

  // `visit` may end the waiter's life or queue it again.
  template <typename Visit>
  void for_each(Visit visit) const {
    for (Waiter* waiter = first_; waiter != nullptr;) {
      Waiter* next = waiter->next;
      visit(*waiter);
      waiter = next;
    }
  }

  // Called after result(), once the bucket is unlocked, so that no system call is made under its
  // lock.
  void wake(Token token, std::uint32_t bucket) const {
    if (size_ < tuning::kSmallestSharedBatch) return signal(token, /*helps=*/false, wake_one);
    SharedWakes wakes(bucket);
    signal(token, wakes.has_board(), [&wakes](const auto* word) { wakes.add(word); });
  }

 private:
  template <typename WakeSleeper>
  void signal(Token token, bool helps, WakeSleeper wake_sleeper) const {
    bool woke_sleeper = false;
    for_each([&](Waiter& waiter) {
      waiter.token = token;
      waiter.unparked_at = time();
      waiter.helps_to_wake = helps;
      if (waiter.inbox != nullptr) {
        waiter.inbox->post(waiter);
      } else if (const auto* word = waiter.signal.send()) {
        wake_sleeper(word);
        woke_sleeper = true;
      }
    });
    if (woke_sleeper) note_wake_sent(now_);
  }

  Waiter* first_ = nullptr;
  Waiter* last_ = nullptr;
  std::size_t size_ = 0;
  Nanos now_ = 0;
};

// The first waiter of some key in the tree that rouse() is for, or null.
const Waiter* find_rousable(const Waiter* node) {
  if (node == nullptr) return nullptr;
  const KeyKind kind = kind_of(Key(node->key));
  if (kind == KeyKind::kMutex || kind == KeyKind::kPthreadCondition) return node;
  const Waiter* found = find_rousable(node->children[0]);
  return found != nullptr ? found : find_rousable(node->children[1]);
}

// If the bucket is locked, its holder will see the request after its unlock.
void serve_rousing(std::uint32_t index) {
  Bucket& bucket = bucket_at(index);
  Atomic<bool>& is_requested = process_state().rousings[index];
  do {
    if (!bucket.lock.try_lock_or_tell_holder()) return;
    tsan::did_acquire(&bucket.lock);
    // Acquire: pairs with the release in rouse(), so that those who park after this see what the
    // signal handler did before it.
    is_requested.exchange(false, kAcquire);
    Batch woken;
    while (const Waiter* front = find_rousable(bucket.root)) {
      WaitQueue queue = queue_of(front->key);
      while (!queue.empty()) woken.take(queue, *queue.front());
    }
    tsan::will_release(&bucket.lock);
    bucket.lock.unlock();
    woken.wake(0, index);
  } while (is_requested.load(kRelaxed));
}

void note_for_diagnostics(Waiter& self, const ParkOptions& options) {
  self.thread = this_thread_id();
  self.has_deadline = !options.deadline.is_never();
#ifdef PARKLOT_CHECKED
  const OwnRecord own;
  HolderRecord& record = own->holder;
  if (record.wanted.address() == nullptr) return;
  record.stack = capture_stack();
  self.record = &record;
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
  const LastPark* last = rejoins ? &this_thread_hints().last_park : nullptr;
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
  LastPark& last = this_thread_hints().last_park;
  last.address = Key(self.key).address();
  last.began = self.parked_at;
  last.times_passed = self.times_passed;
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

// Takes `waiter` out of its queue, if it is in one and `leaves()` agrees under that queue's lock.
bool withdraw_if(Waiter& waiter, FunctionRef<bool()> leaves,
                 FunctionRef<void(const void*, bool)> has_left) {
  for (;;) {
    const std::uint32_t index = waiter.bucket.load(kRelaxed);
    const BucketLock lock(index);
    // A requeue may have moved the waiter before we got the lock. Moving it out of this bucket
    // takes this lock, so if it is still here now, it stays.
    if (waiter.bucket.load(kRelaxed) != index) continue;
    if (waiter.previous == nullptr || !leaves()) return false;
    const Key key = waiter.key;
    WaitQueue queue = queue_of(key);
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

ParkResult receive_wake(const Waiter& self) {
  note_wake_received(self.unparked_at);
  if (self.helps_to_wake) help_to_wake(self.bucket.load(kRelaxed));
  return {ParkStatus::kUnparked, self.token};
}

ParkResult give_up(Waiter& self, FunctionRef<void(const void*, bool)> timed_out) {
  if (withdraw(self, timed_out)) return {ParkStatus::kTimedOut, 0};
  // A waker has already taken this thread out of the queue, and will touch `self` to signal it.
  self.signal.wait(Deadline::never());
  return receive_wake(self);
}

ParkResult await_wake(Waiter& self, Place place, FunctionRef<void(const void*, bool)> timed_out,
                      const ParkOptions& options, const SecondLook* look, const Sleeper* sleeper) {
  if (options.spin && watch(self.signal, place, options.deadline)) {
    return {ParkStatus::kUnparked, self.token};
  }
  if (look != nullptr && leaves_at_second_look(self, *look, options.deadline, sleeper)) {
    return {ParkStatus::kInvalid, 0};
  }
  return self.signal.wait(options.deadline, sleeper) ? receive_wake(self)
                                                     : give_up(self, timed_out);
}

// Wakes the waiters that `pick(queue, batch)` takes.
template <typename Pick>
UnparkResult unpark(Key key, Pick pick, FunctionRef<Token(UnparkResult)> callback) {
  Batch woken;
  UnparkResult result;
  Token token = 0;
  const std::uint32_t index = bucket_of(key.address());
  {
    const BucketLock lock(index);
    bucket_at(index).is_stalled = false;
    WaitQueue queue = queue_of(key);
    pick(queue, woken);
    result = woken.result(queue);
    if (result.unparked != 0) bucket_at(index).unparked_at = woken.time();
    token = callback(result);
  }
  woken.wake(token, index);
  return result;
}

// Wakes the waiters that `FilterOp filter(const Waiter&)` picks, from the front.
template <typename Filter>
UnparkResult unpark_picked(Key key, Filter filter, FunctionRef<Token(UnparkResult)> callback) {
  const auto pick = [filter](WaitQueue& queue, Batch& woken) {
    for (Waiter* waiter = queue.front(); waiter != nullptr;) {
      const FilterOp op = filter(*waiter);
      if (op == FilterOp::kStop) break;
      Waiter* next = queue.behind(*waiter);
      if (op == FilterOp::kUnpark) woken.take(queue, *waiter);
      waiter = next;
    }
  };
  return unpark(key, pick, callback);
}

}  // namespace

Place enqueue(Waiter& waiter, FunctionRef<bool()> validate, bool at_front) noexcept {
  if (is_ordered_by_priority(kind_of(Key(waiter.key))))
    waiter.priority = recent_priority(waiter.parked_at);
  const BucketLock lock(waiter.bucket.load(kRelaxed));
  if (!validate()) return Place::kNone;
  WaitQueue queue = queue_of(waiter.key);
  if (at_front) {
    queue.push_front(waiter);
  } else {
    queue.push_back(waiter);
  }
  return queue.front() == &waiter ? Place::kFirst : Place::kBehindOthers;
}

bool withdraw(Waiter& waiter, FunctionRef<void(const void*, bool)> timed_out) noexcept {
  return withdraw_if(waiter, [] { return true; }, timed_out);
}

ParkResult park(Key key, FunctionRef<bool()> validate, FunctionRef<void()> before_sleep,
                FunctionRef<void(const void*, bool)> timed_out, const ParkOptions& options,
                const SecondLook* look, Sleeper* sleeper) {
  alignas(kCacheLine) Waiter self;
  self.bucket.store(bucket_of(key.address()), kRelaxed);
  self.key = key;
  self.token = options.token;
  begin_or_continue_wait(self, options.at_front);
  note_for_diagnostics(self, options);
  const Place place = enqueue(self, validate, options.at_front);
  ParkResult result{ParkStatus::kInvalid, 0};
  if (place != Place::kNone) {
    if (sleeper != nullptr) sleeper->parked = &self;
    before_sleep();
    result = await_wake(self, place, timed_out, options, look, sleeper);
    if (sleeper != nullptr) sleeper->parked = nullptr;
  }
  note_end_of_park(self);
  return result;
}

ParkResult abandon(Sleeper& sleeper, FunctionRef<void(const void*, bool)> timed_out) noexcept {
  Waiter* self = std::exchange(sleeper.parked, nullptr);
  return self != nullptr ? give_up(*self, timed_out) : ParkResult{ParkStatus::kInvalid, 0};
}

bool holds_a_queue_lock() noexcept {
  return holds_bucket(thread_pointer(), this_thread_hints().held_bucket);
}

void rouse(const void* address) noexcept {
  notice_fork();
  const std::uint32_t index = bucket_of(address);
  process_state().rousings[index].exchange(true, kRelease);
  serve_rousing(index);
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

UnparkResult unpark_one(Key key, FunctionRef<Token(UnparkResult)> callback) noexcept {
  const auto pick = [](WaitQueue& queue, Batch& woken) {
    if (!queue.empty()) woken.take(queue, *queue.front());
  };
  return unpark(key, pick, callback);
}

UnparkResult unpark_filter(Key key, FunctionRef<FilterOp(Token)> filter,
                           FunctionRef<Token(UnparkResult)> callback) noexcept {
  return unpark_picked(
      key, [filter](const Waiter& waiter) { return filter(waiter.token); }, callback);
}

UnparkResult unpark_by_rank(Key key, FunctionRef<FilterOp(Token, Priority)> filter,
                            FunctionRef<Token(UnparkResult)> callback) noexcept {
  return unpark_picked(
      key, [filter](const Waiter& waiter) { return filter(waiter.token, rank_of(waiter)); },
      callback);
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
    result = woken.result(source);
    result.requeued = moved.size();
    if (from == to && moved.size() != 0) result.more_waiters = true;

    WaitQueue target = queue_of(to);
    moved.for_each([&](Waiter& waiter) {
      waiter.key = to;
      waiter.bucket.store(to_index, kRelaxed);
      target.push_back(waiter);
    });
    token = callback(op, result);
  }
  woken.wake(token, from_index);
  return result;
}

}  // namespace parklot::internal::lot
