// How a process reaches the store.
#ifndef PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_
#define PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_

namespace parklot::internal::preload {

// A descriptor of an open file that no other process has, or -1.
int open_store(const char* store);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_
