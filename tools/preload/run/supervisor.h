// The launcher while a profile is to be written. It cannot become the program, because whoever
// waits for it must find the files complete. So it is the program's parent, and behaves as the
// program does: it passes signals on, stops when the program stops, and ends as the program has
// ended.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_

#include "parklot/tools/preload/run/collector.h"

namespace parklot::internal::preload {

// Forks, and returns only in the child, which is to become the program.
void stay_as_parent(const Collector& collector);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_
