// What tests need to know about the inside of an RwLock.
#ifndef PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_
#define PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_

#include "parklot/parking/internal/reader_slots.h"
#include "parklot/parking/key.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::test {

// Where threads wait for a writer or an upgrader.
inline Key key_of(const RwLock& lock) { return {&lock, internal::KeyKind::kRwLockGate}; }

// Where a writer waits for the counted readers.
inline Key count_key_of(const RwLock& lock) { return {&lock, internal::KeyKind::kRwLockDrain}; }

// Where a writer waits for the calling thread's read by slot.
inline Key slot_key_of(const RwLock& lock) {
  auto& row =
      internal::process_state().readers[internal::find_or_take_row(internal::thread_pointer())];
  return {&row.slots[internal::bucket_of(&lock) % row.slots.size()].lock,
          internal::KeyKind::kReaderSlot};
}

inline internal::RwWord::Word word_of(const RwLock& lock) {
  return reinterpret_cast<const internal::RwWord&>(lock).peek();
}

inline internal::RwWord::Word counted_readers(const RwLock& lock) {
  return word_of(lock) / internal::RwWord::kReader;
}

// Group bits outlast their readers, so a free lock need not be zero.
inline bool is_idle(const RwLock& lock) {
  return (word_of(lock) & ~internal::RwWord::kGroups) == 0 && !lock.is_locked();
}

// Lets the calling thread's next read use its slot.
inline void prime(RwLock& lock) {
  lock.lock_shared();
  lock.unlock_shared();
}

enum class Way { kCounted, kBySlot };

// Begins a read of a lock that no writer holds, and returns where a writer would wait for it.
inline Key begin_read(RwLock& lock, Way way) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  if (way == Way::kCounted) {
    if (!lock.try_lock_shared()) internal::fatal("the test's read was refused");
    return count_key_of(lock);
  }
  prime(lock);
  const auto before = counted_readers(lock);
  lock.lock_shared();
  // Another thread may have the slot.
  return counted_readers(lock) == before ? slot_key_of(lock) : count_key_of(lock);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_
