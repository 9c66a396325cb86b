// The collector's side of the store's door (../store_layout.h).
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_DOOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_DOOR_H_

#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {

// Serves it on a thread, so that no process waits while stacks are being named. The store must last
// for good. If the system refuses the socket, there is no door.
void open_door(const Store& store);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_DOOR_H_
