// The program that gdb_test.py debugs: primitives in known states, and threads parked on them.
#include <malloc.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdio>
#include <functional>
#include <mutex>
#include <thread>

#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/ring_buffer.h"
#include "parklot/primitives/ring_queue.h"
#include "parklot/primitives/seq_lock.h"
#include "parklot/primitives/std.h"
#include "parklot/tests/support/threads.h"

parklot::Mutex free_mutex, held_mutex, wanted_mutex, condvar_mutex;
parklot::timed_mutex standard_mutex;
parklot::FairMutex fair;
parklot::RecursiveMutex recursive;
std::atomic<unsigned> flags_and_lock;
parklot::BitMutex<unsigned, 3> bits(flags_and_lock);
parklot::RwLock free_rw, written, read_twice, upgradable, draining;
parklot::Condvar idle_condvar, condvar;
parklot::CondvarAny condvar_any;
parklot::Once new_once, running_once, done_once;
parklot::Semaphore semaphore(3);
parklot::Latch latch(2);
parklot::Barrier<> barrier(3);
parklot::Event set_event, unset_event;
parklot::Guarded<int> guarded(7);
parklot::SeqLock<int> seq_lock(1);
parklot::SeqCount seq_count;
parklot::PairLock<int> pair_lock(1);
parklot::RingBuffer<int> buffer(4);
parklot::RingQueue<int> queue(8);
parklot::CompactRingQueue<int> compact(2);

extern "C" [[gnu::noinline]] void ready() { std::atomic_signal_fence(std::memory_order_seq_cst); }

void park_thread(const char* name, std::function<void()> wait) {
  const std::size_t before = parklot::parked_threads().size();
  std::thread([name, wait = std::move(wait)] {
    pthread_setname_np(pthread_self(), name);
    wait();
  }).detach();
  parklot::test::await([&] { return parklot::parked_threads().size() > before; });
}

int main() {
  // Each arena would add 64 MB to the core file.
  mallopt(M_ARENA_MAX, 1);  // NOLINT(concurrency-mt-unsafe)
  held_mutex.lock();
  wanted_mutex.lock();
  standard_mutex.lock();
  fair.lock();
  recursive.lock();
  recursive.lock();
  bits.lock();
  written.lock();
  // Once two reads have overlapped, the next has a slot.
  read_twice.lock_shared();
  read_twice.lock_shared();
  read_twice.unlock_shared();
  read_twice.lock_shared();
  upgradable.lock_upgrade();
  done_once.call_once([] {});
  static_cast<void>(barrier.arrive());
  set_event.set();
  seq_lock.store(5);
  seq_count.write_begin();
  pair_lock.store(9);
  for (int item = 0; item < 6; ++item) buffer.push_overwrite(item);
  static_cast<void>(buffer.try_pop());
  for (int item = 0; item < 3; ++item) queue.push(item);
  static_cast<void>(queue.try_pop());
  queue.close();
  compact.push(1);
  compact.close();

  park_thread("one", [] { wanted_mutex.lock(); });
  park_thread("two", [] { static_cast<void>(wanted_mutex.try_lock_for(std::chrono::hours(1))); });
  park_thread("three", [] {
    std::unique_lock lock(condvar_mutex);
    condvar.wait(lock);
  });
  park_thread("four", [] {
    running_once.call_once([] {
      draining.lock_shared();
      unset_event.wait();
    });
  });
  park_thread("five", [] { draining.lock(); });
  park_thread("six", [] { parklot::park(&fair, [] { return true; }, {.name = "Row\nLock"}); });
  // One of every kind. The numbers that are not in use have the name of the last.
  using parklot::internal::KeyKind;
  for (int kind = 0; kind <= static_cast<int>(KeyKind::kBitMutex); ++kind) {
    const parklot::Key key(&free_mutex, static_cast<KeyKind>(kind));
    if (kind_of(key) != KeyKind::kBitMutex && parklot::internal::kind_name(key) == "BitMutex")
      continue;
    park_thread("kind", [key] { parklot::park(key, [] { return true; }, {.token = 64}); });
  }
  // Gives gdb_test.py the ids and the words that gdb must arrive at.
  for (const auto& thread : parklot::parked_threads()) {
    dprintf(STDOUT_FILENO, "@parked %s\n", thread.to_string().c_str());
  }
  ready();
  _exit(0);
}
