// Uses every public template, since most warnings appear only on instantiation. Compiled, not run.
#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <iterator>
#include <memory>
#include <mutex>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "parklot/parking/absl_time.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/async_waits.h"
#include "parklot/primitives/atomic_wait.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/primitives/select.h"
#include "parklot/primitives/seq_lock.h"
#include "parklot/primitives/std.h"
#include "parklot/primitives/upgrade_lock.h"

template class parklot::Guard<int, parklot::Mutex>;
template class parklot::Guarded<int>;
template class parklot::Guarded<int, parklot::FairMutex>;
template class parklot::Guarded<int, parklot::RecursiveMutex>;
template class parklot::Guarded<int, parklot::RwLock>;
template class parklot::Guarded<std::unique_ptr<int>>;
template class parklot::Guarded<const int, std::mutex>;
template class parklot::UpgradableGuard<int, parklot::RwLock>;
template class parklot::AsyncUniqueLock<parklot::Guarded<int>>;
template class parklot::AsyncSharedLock<parklot::RwLock>;
template class parklot::ScopedLock<parklot::Mutex>;
template class parklot::SharedScopedLock<parklot::RwLock>;
template class parklot::Barrier<>;
template class parklot::BitMutex<std::uint8_t, 7, 0>;
template class parklot::BitMutex<std::uint16_t>;
template class parklot::BitMutex<std::uint64_t, 62>;
template class parklot::PairLock<int>;
template class parklot::SeqLock<char>;
template class parklot::SeqLock<std::array<char, 21>>;
template class parklot::barrier<>;
template class parklot::counting_semaphore<1>;
template class parklot::counting_semaphore<PTRDIFF_MAX>;
template class parklot::AsyncPop<parklot::RingQueue<int>>;
template class parklot::AsyncPush<parklot::CompactRingQueue<int>>;

namespace {

using namespace parklot;
namespace chrono = std::chrono;

struct OwnClock {
  using duration = chrono::duration<std::uint32_t, std::ratio<1, 60>>;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = chrono::time_point<OwnClock>;
  [[maybe_unused]] static constexpr bool is_steady = true;
  static time_point now() { return {}; }
};

void with_each_span(auto use) {
  use(chrono::hours(1));
  use(chrono::duration<float>(1));
  use(chrono::duration<std::uint64_t, std::pico>(1));
  use(absl::Seconds(1));
}

void with_each_time(auto use) {
  use(chrono::steady_clock::now());
  use(chrono::system_clock::now());
  use(OwnClock::now());
  use(chrono::time_point<OwnClock, chrono::duration<double>>());
  use(absl::UnixEpoch());
  use(Deadline::never());
}

template <typename Lock>
void use_timed_lock(Lock& lock) {
  with_each_span([&](auto span) { static_cast<void>(lock.try_lock_for(span)); });
  with_each_time([&](auto time) { static_cast<void>(lock.try_lock_until(time)); });
}

template <typename Condition, typename Held>
void use_condition(Condition& condition, Held&& held) {
  const auto ready = [] { return true; };
  const chrono::seconds span(1);
  const auto time = chrono::steady_clock::now();
  condition.wait(held);
  condition.wait(held, ready);
  condition.wait_for(held, span);
  condition.wait_for(held, span, ready);
  condition.wait_until(held, time);
  condition.wait_until(held, time, ready);
  condition.wait_until(held, OwnClock::now(), ready);
#ifdef __cpp_lib_jthread
  condition.wait(held, std::stop_token(), ready);
  condition.wait_for(held, std::stop_token(), span, ready);
  condition.wait_until(held, std::stop_token(), time, ready);
#endif
}

}  // namespace

void use_locks(timed_mutex& plain, FairMutex& fair, recursive_timed_mutex& recursive,
               Guarded<int>& guarded) {
  use_timed_lock(plain);
  use_timed_lock(fair);
  use_timed_lock(recursive);
  use_timed_lock(guarded);
  use_timed_lock(std::as_const(guarded));
  *Guarded<long>(std::in_place, 1).lock() += 1;
}

void use_conditions(condition_variable& condvar, condition_variable_any& any, Mutex& lock,
                    Guarded<int>& guarded, std::mutex& foreign) {
  use_condition(condvar, std::unique_lock<Mutex>(lock));
  use_condition(condvar, ScopedLock(lock));
  use_condition(condvar, guarded.lock());
  use_condition(any, foreign);
  use_condition(any, ScopedLock(lock));
  use_condition(any, guarded.lock());
}

void use_rw_lock(shared_timed_mutex& lock, UpgradeLock& upgrader, Guarded<int, RwLock>& guarded,
                 condition_variable_any& any) {
  use_timed_lock(lock);
  with_each_span([&](auto span) {
    return lock.try_lock_shared_for(span) && lock.try_lock_shared_recursive_for(span) &&
           lock.try_lock_upgrade_for(span) && upgrader.try_upgrade_for(span) &&
           guarded.try_read_for(span);
  });
  with_each_time([&](auto time) {
    return lock.try_lock_shared_until(time) && lock.try_lock_shared_recursive_until(time) &&
           lock.try_lock_upgrade_until(time) && upgrader.try_upgrade_until(time) &&
           guarded.try_read_until(time);
  });
  use_condition(any, SharedScopedLock(lock));
  use_condition(any, guarded.read());
  static_cast<void>(guarded.try_read());
}

void use_once(once_flag& once) {
  call_once(once, [](int value) { return value; }, 1);
}

void use_lot(int* from, const volatile char* to) {
  const auto token = [](auto...) { return Token{0}; };
  park(from, [] { return true; });
  park(from, [] { return true; }, [] {}, [](const void*, bool) {}, Deadline::never());
  spin_briefly([] { return true; });
  yield_briefly([] { return true; });
  unpark_one(from, token);
  unpark_filter(from, [](Token) { return FilterOp::kSkip; }, token);
  unpark_requeue(from, to, [] { return RequeueOp::kAbort; }, token);
}

void use_signals(binary_semaphore& semaphore, const Latch& countdown, const Event& event,
                 std::atomic<std::uint8_t>& word) {
  with_each_span([&](auto span) {
    static_cast<void>(semaphore.try_acquire_for(span) && countdown.wait_for(span) &&
                      event.wait_for(span));
  });
  with_each_time([&](auto time) {
    static_cast<void>(semaphore.try_acquire_until(time) && countdown.wait_until(time) &&
                      event.wait_until(time));
  });
  BitMutex bits(word);
  use_timed_lock(bits);
  barrier(1, []() noexcept {}).arrive_and_wait();
}

void use_snapshots(PairLock<int>& pair, bool& flag, std::array<std::uint16_t, 3>& odd,
                   double& wide) {
  pair.update([](int& value) { ++value; });
  SeqCount::store(flag, !SeqCount::load(flag));
  SeqCount::store(odd, SeqCount::load(odd));
  SeqCount::store(wide, SeqCount::load(wide) + 1);
}

// The constants fit, so converting them must draw no warning.
void use_rings(RingBuffer<std::string>& buffer, RingQueue<std::uint8_t>& fast,
               CompactRingQueue<float>& compact) {
  static_cast<void>(buffer.try_push("text") && buffer.try_emplace(3, 'x') && buffer.try_pop());
  RingBuffer<std::string>(buffer.capacity() - buffer.size()).push_overwrite("text");
  const auto use_queue = [](auto& queue) {
    queue.push(1);
    queue.push_overwrite(1);
    queue.pop();
    static_cast<void>(queue.push_for(1, chrono::hours(1)) && queue.pop_for(absl::Seconds(1)));
    static_cast<void>(queue.push_until(1, OwnClock::now()) && queue.pop_until(OwnClock::now()));
    std::vector<typename std::remove_reference_t<decltype(queue)>::value_type> items;
    queue.pop_many(std::back_inserter(items), queue.push_many(items));
    queue.pop_many_for(items.data(), queue.push_many_until(items, OwnClock::now()),
                       absl::Seconds(1));
    queue.clear();
    if (!queue.is_closed()) queue.close();
  };
  use_queue(fast);
  use_queue(compact);
  RingQueue<std::string>(1).push("text");
}

void use_conditions_of_a_mutex(Guarded<std::vector<int>>& guarded,
                               const internal::StopToken& stop) {
  const auto is_ready = [](const std::vector<int>& all) { return all.size(); };
  const auto guard = guarded.lock_when(is_ready);
  guard.await(is_ready);
  static_cast<void>(guard.await(is_ready, stop) && guarded.lock_when(is_ready, stop));
  static_cast<void>(guard.await_for(is_ready, absl::Seconds(1)) &&
                    guarded.lock_when_for(is_ready, chrono::hours(1)) &&
                    guarded.lock_when_until(is_ready, OwnClock::now()));
}

void use_guards(Guarded<std::pair<int, std::string>, RwLock>& pair, Guarded<int, std::mutex>& plain,
                condition_variable_any& any) {
  using Pair = std::pair<int, std::string>;
  for (char& letter : pair.upgradable_read().upgrade().map(&Pair::second)) letter = 'x';
  pair.write().downgrade_to_upgradable().try_upgrade_for(absl::Seconds(1)).downgrade().unlocked([] {
  });
  use_condition(any, pair.upgradable_read());
  pair.exchange(pair.copy());
  pair.assert_read_held();
  const auto [first, second] = lock_together(pair, plain);
  first->first = *second;
}

void use_atomics(std::atomic<double>& real, std::atomic<std::uint8_t>& tiny,
                 std::atomic<int*>& pointer, const internal::StopToken& stop) {
  atomic_wait(real, 1);
  atomic_wait(tiny, 1, stop);
  atomic_wait_for(pointer, nullptr, absl::Seconds(1));
  atomic_wait_until(tiny, 1, OwnClock::now());
  atomic_notify_one(real);
  atomic_notify_all(pointer);
}

void use_select(RingQueue<std::string>& queue, Semaphore& semaphore, const Event& event,
                const internal::StopToken& stop) {
  std::string item;
  const auto kept = on_pop(queue, [](const auto&) {});
  select(kept.only_if(true), on_push(queue, item, [](bool) {}), on_acquire(semaphore));
  select(stop, on_set(event));
  select_for(absl::Seconds(1), kept);
  select_until(OwnClock::now(), stop, kept);
  try_select(kept);
}

// The default of `count` cannot be read until the outer class is complete.
struct WithNestedValue {
  struct Value {
    int count = 0;
  };
  Guarded<Value> value;
};

int use_nested_value() { return WithNestedValue().value.lock()->count; }

static_assert(!std::is_default_constructible_v<Guarded<Latch>>);
