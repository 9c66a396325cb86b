#include "parklot/tests/process/plugin.h"

#include <mutex>

#include "parklot/platform/internal/os.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/primitives/rw_lock.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/process/static_locks.h"

namespace parklot::test {
namespace {

// The dynamic linker holds its own lock during both, so a waiter that needed it would hang.
struct AroundLoad {
  AroundLoad() noexcept { require(contend_on_static_locks() == 1, "locks of this library's own"); }
  ~AroundLoad() { require(contend_on_static_locks() == 2, "the locks to last until the unload"); }
} around_load;

void begin_read(void* lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  static_cast<RwLock*>(lock)->lock_shared();
}

void end_read(void* lock) PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
  static_cast<RwLock*>(lock)->unlock_shared();
}

bool try_write(void* lock) {
  return std::unique_lock(*static_cast<RwLock*>(lock), std::try_to_lock).owns_lock();
}

}  // namespace

extern "C" [[gnu::visibility("default")]] const Plugin* parklot_test_plugin() {
  static const Plugin plugin{every_wait(),
                             reinterpret_cast<const void*>(&internal::steady_now),
                             begin_read,
                             end_read,
                             try_write,
                             internal::nesting::note_begun,
                             internal::nesting::note_ended,
                             internal::nesting::depth_in};
  return &plugin;
}

}  // namespace parklot::test
