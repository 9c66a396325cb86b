// What tests need to know about the inside of an RwLock.
#ifndef PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_
#define PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/internal/readers/slots.h"
#include "parklot/parking/key.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::test {

// Where writers and upgraders wait for the gate.
inline Key key_of(const RwLock& lock) { return {&lock, internal::KeyKind::kRwLockGate}; }

// Where readers wait for a writer.
inline Key read_key_of(const RwLock& lock) { return {&lock, internal::KeyKind::kRwLockRead}; }

// Where a writer waits for the readers.
inline Key count_key_of(const RwLock& lock) { return {&lock, internal::KeyKind::kRwLockDrain}; }

inline internal::RwWord::Word word_of(const RwLock& lock) {
  return reinterpret_cast<const internal::RwWord&>(lock).peek();
}

inline internal::RwWord::Word counted_readers(const RwLock& lock) {
  return word_of(lock) / internal::RwWord::kReader;
}

// Group bits outlast their readers, and kAwaited its writer, so a free lock need not be zero.
inline bool is_idle(const RwLock& lock) {
  return (word_of(lock) & ~(internal::RwWord::kGroups | internal::RwWord::kAwaited)) == 0 &&
         !lock.is_locked();
}

// Lets the calling thread's reads use its slot until the next write, by making two that overlap.
inline void prime(RwLock& lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  lock.lock_shared();
  lock.lock_shared();
  lock.unlock_shared();
  lock.unlock_shared();
}

enum class Way { kCounted, kBySlot };

// Begins a read of a lock that no writer holds, and returns where a writer would wait for it. The
// read is counted after all if the thread's slot is in use.
inline Key begin_read(RwLock& lock, Way way) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  if (way == Way::kBySlot) {
    prime(lock);
    lock.lock_shared();
  } else if (!lock.try_lock_shared()) {
    internal::fatal("the test's read was refused");
  }
  return count_key_of(lock);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_RW_LOCKS_H_
