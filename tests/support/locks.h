// What the tests that are written once for every lock need to know about each.
#ifndef PARKLOT_TESTS_SUPPORT_LOCKS_H_
#define PARKLOT_TESTS_SUPPORT_LOCKS_H_

#include <thread>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/key.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"

namespace parklot::test {

// The queue in which a primitive's waiters park.
inline Key key_of(const Mutex& lock) { return {&lock, internal::KeyKind::kMutex}; }
inline Key watchers_of(const Mutex& lock) { return {&lock, internal::KeyKind::kMutexCondition}; }
inline Key key_of(const FairMutex& lock) { return {&lock, internal::KeyKind::kFairMutex}; }
inline Key key_of(const Condvar& condvar) { return {&condvar, internal::KeyKind::kCondvar}; }
inline Key key_of(const CondvarAny& condvar) { return {&condvar, internal::KeyKind::kCondvarAny}; }
inline Key key_of(const Once& once) { return {&once, internal::KeyKind::kOnce}; }

// Its Mutex follows the owner's word and the depth's half word.
inline Key key_of(const RecursiveMutex& lock) {
  return {reinterpret_cast<const char*>(&lock) + sizeof(void*) * 3 / 2, internal::KeyKind::kMutex};
}

template <typename Lock>
bool another_thread_can_lock(Lock& lock) {
  bool locked = false;
  std::thread([&] {
    locked = lock.try_lock();
    if (locked) lock.unlock();
  }).join();
  return locked;
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_LOCKS_H_
