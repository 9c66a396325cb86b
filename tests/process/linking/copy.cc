// The only file of this test that uses parklot.
#include "parklot/tests/process/linking/copy.h"

#include <cstddef>

#include "parklot/parking/parking_lot.h"
#include "parklot/parking/process_fence.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::test {
namespace {

static_assert(sizeof(Mutex) <= sizeof(Lock) && sizeof(RwLock) <= sizeof(Lock));

Mutex& as_mutex(Lock& lock) { return *reinterpret_cast<Mutex*>(&lock); }
RwLock& as_rw_lock(Lock& lock) { return *reinterpret_cast<RwLock*>(&lock); }

// Naming the kind of a Mutex's queue is the test's one look inside. Nothing else tells a thread
// that has parked from one that is about to.
std::size_t parked_on(Lock& lock) {
  std::size_t count = 0;
  const auto count_and_skip = [&](Token) {
    ++count;
    return FilterOp::kSkip;
  };
  unpark_filter(Key(&lock, internal::KeyKind::kMutex), count_and_skip,
                [](UnparkResult) { return Token{0}; });
  return count;
}

bool try_write(Lock& lock) {
  if (!as_rw_lock(lock).try_lock()) return false;
  as_rw_lock(lock).unlock();
  return true;
}

}  // namespace

constinit Copy own_copy = {
    .lock = [](Lock& lock) { as_mutex(lock).lock(); },
    .unlock = [](Lock& lock) { as_mutex(lock).unlock(); },
    .parked_on = parked_on,
    .begin_read = [](Lock& lock) { as_rw_lock(lock).lock_shared(); },
    .end_read = [](Lock& lock) { as_rw_lock(lock).unlock_shared(); },
    .try_write = try_write,
    .fence_enabled = [] { return process_fence_enabled(); },
    .finish_early_use = nullptr,
};

#ifdef _WIN32
#define PARKLOT_TEST_EXPORT [[gnu::dllexport]]
#else
#define PARKLOT_TEST_EXPORT [[gnu::visibility("default")]]
#endif

extern "C" PARKLOT_TEST_EXPORT const Copy* parklot_linking_copy() { return &own_copy; }

}  // namespace parklot::test
