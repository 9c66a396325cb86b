// The preload stands in front of the two functions that start a thread, only to hear of that.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_THREADS_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_THREADS_H_

#include "parklot/tools/preload/names.h"

namespace parklot::internal::preload {

// For --listen. Has `hook` called before each thread is started, and at once if one has been
// started already.
void call_before_new_threads(StartListener hook);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_THREADS_H_
