// The ending thread cannot ask the loader to keep the library, because a thread that holds the
// loader's lock may be waiting for it. Nor can it announce that it has left our code, because our
// code would be making the announcement. So the C library makes it:
//
//   ending thread, in our key's destructor     unloading thread, in our last destructor
//     read-lock `in_use`                         write-lock `in_use`
//     give a second key a value
//     wake whoever waits, and return
//   the second key's destructor, which is
//   pthread_rwlock_unlock itself
#include "parklot/platform/internal/os/unloading.h"

#ifdef __ELF__

#include <pthread.h>

#include <atomic>
#include <cstdint>
#include <ctime>

#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

// A thread has only a few rounds of key destructors, so a lock that is taken in the last may never
// be released. Unloading and exit() must not wait for that without end.
constexpr std::time_t kLongestWaitInSeconds = 10;

// Each copy of the library has its own.
constinit pthread_rwlock_t in_use = PTHREAD_RWLOCK_INITIALIZER;
constinit pthread_once_t key_is_made = PTHREAD_ONCE_INIT;
constinit pthread_key_t unlocking_key{};

// The process in which `in_use` was last read-locked, or zero if there is no key. A forked child
// may inherit readers that it does not have, so it waits only once it has had a reader of its own.
constinit std::atomic<std::uint32_t> process_of_readers{0};

void make_key() {
  // Through the one function type that compilers let stand for any other.
  const auto unlock = reinterpret_cast<void (*)()>(pthread_rwlock_unlock);
  if (pthread_key_create(&unlocking_key, reinterpret_cast<void (*)(void*)>(unlock)) == 0) {
    process_of_readers = this_process_id();
  }
}

// The priority puts it after the destructors of static objects, which may themselves end threads.
// It keeps the lock, so that nobody uses the key again.
__attribute__((destructor(101))) void await_ending_threads() {
  const std::uint32_t process = process_of_readers;
  if (process == 0 || process != this_process_id()) return;
  if (pthread_getspecific(unlocking_key) != nullptr) return;  // This thread is a reader.
  timespec limit{};
  clock_gettime(CLOCK_REALTIME, &limit);
  limit.tv_sec += kLongestWaitInSeconds;
  if (pthread_rwlock_timedwrlock(&in_use, &limit) == 0) pthread_key_delete(unlocking_key);
}

}  // namespace

void hold_off_unloading() noexcept {
  pthread_once(&key_is_made, make_key);
  if (process_of_readers == 0 || pthread_rwlock_tryrdlock(&in_use) != 0) return;
  process_of_readers = this_process_id();
  if (pthread_getspecific(unlocking_key) != nullptr ||
      pthread_setspecific(unlocking_key, &in_use) != 0) {
    pthread_rwlock_unlock(&in_use);
  }
}

}  // namespace parklot::internal

#else

void parklot::internal::hold_off_unloading() noexcept {}

#endif  // __ELF__
