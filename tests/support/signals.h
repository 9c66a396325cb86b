// Lets Semaphore and BitMutex join the tests that are written for every lock, and says where the
// waiters of the small primitives park.
#ifndef PARKLOT_TESTS_SUPPORT_SIGNALS_H_
#define PARKLOT_TESTS_SUPPORT_SIGNALS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/readers/state.h"
#include "parklot/parking/key.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/barrier.h"
#include "parklot/primitives/bit_mutex.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/semaphore.h"
#include "parklot/primitives/seq_count.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

struct OnePermit {
  void lock() { semaphore.acquire(); }
  bool try_lock() { return semaphore.try_acquire(); }
  bool try_lock_for(auto span) { return semaphore.try_acquire_for(span); }
  bool try_lock_until(auto time) { return semaphore.try_acquire_until(time); }
  void unlock() { semaphore.release(); }

  Semaphore semaphore{1};
};

// A word with a BitMutex in bits 0 and 1. Every call makes a view of its own.
struct LockedWord {
  void lock() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { view().lock(); }
  bool try_lock() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { return view().try_lock(); }
  bool try_lock_for(auto span) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return view().try_lock_for(span);
  }
  bool try_lock_until(auto time) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    return view().try_lock_until(time);
  }
  void unlock() PARKLOT_NO_THREAD_SAFETY_ANALYSIS { view().unlock(); }
  BitMutex<std::uint32_t> view() { return BitMutex(word); }

  std::atomic<std::uint32_t> word = 0;
};

inline Key key_of(const Semaphore& signal) { return {&signal, internal::KeyKind::kSemaphore}; }
inline Key key_of(const OnePermit& lock) { return key_of(lock.semaphore); }
inline Key key_of(const LockedWord& lock) { return {&lock.word, internal::KeyKind::kBitMutex}; }
inline Key key_of(const Latch& latch) { return {&latch, internal::KeyKind::kLatch}; }
inline Key key_of(const Event& event) { return {&event, internal::KeyKind::kEvent}; }
inline Key key_of(const SeqCount& count) { return {&count, internal::KeyKind::kSeqCount}; }

template <typename Completion>
Key key_of(const Barrier<Completion>& barrier) {
  return {&barrier, internal::KeyKind::kBarrier};
}

// Where a writer waits for counted reads.
template <typename T>
Key key_of(const PairLock<T>& pair) {
  return {&pair, internal::KeyKind::kPairLock};
}

// How many writers are parked: behind counted reads, behind a reader slot, or behind each other.
template <typename T>
std::size_t parked_writers(const PairLock<T>& pair) {
  const char* mutex = reinterpret_cast<const char*>(&pair) + sizeof(internal::PairState);
  std::size_t count = parked_on(key_of(pair)) + parked_on({mutex, internal::KeyKind::kMutex});
  for (const internal::ReaderRow& row : internal::reader_state().rows) {
    for (const internal::ReaderSlot& slot : row.columns) {
      const std::uint64_t offset =
          slot.load(std::memory_order_relaxed) - reinterpret_cast<std::uintptr_t>(&pair);
      if (offset < sizeof pair) count += parked_on({&slot, internal::KeyKind::kReaderSlot});
    }
  }
  return count;
}

// A read that is counted, because the thread's slot was taken when it began.
template <typename T>
auto counted_read(const PairLock<T>& pair) {
  const auto in_the_slot = pair.read();
  return pair.read();
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_SIGNALS_H_
