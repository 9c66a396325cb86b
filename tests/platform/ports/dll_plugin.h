// A second DLL that uses parklot's. Its functions hold their own copies of the inline fast paths.
#ifndef PARKLOT_TESTS_PLATFORM_PORTS_DLL_PLUGIN_H_
#define PARKLOT_TESTS_PLATFORM_PORTS_DLL_PLUGIN_H_

#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::test {

void plugin_lock(Mutex& lock);
void plugin_unlock(Mutex& lock);
void plugin_unlock_shared(RwLock& lock);
bool plugin_sees_fence();

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PLATFORM_PORTS_DLL_PLUGIN_H_
