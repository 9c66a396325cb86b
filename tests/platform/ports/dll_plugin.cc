#include "parklot/tests/platform/ports/dll_plugin.h"

#include "parklot/parking/process_fence.h"

namespace parklot::test {

void plugin_lock(Mutex& lock) { lock.lock(); }
void plugin_unlock(Mutex& lock) { lock.unlock(); }
void plugin_unlock_shared(RwLock& lock) { lock.unlock_shared(); }
bool plugin_sees_fence() { return process_fence_enabled(); }

}  // namespace parklot::test
