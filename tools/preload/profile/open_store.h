// How a process reaches the store, and gets a slot in it.
#ifndef PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_
#define PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_

#include <cstdint>

namespace parklot::internal::preload {

// A descriptor of an open file that no other process has, or -1.
int open_store(const char* store);

// The number of a new slot, which is in use for as long as that file stays open or mapped. Zero if
// there is none.
std::uint64_t claim_slot(int store);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_PROFILE_OPEN_STORE_H_
