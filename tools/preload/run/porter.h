// The collector's second thread. It does what must not wait while the first is naming stacks.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_PORTER_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_PORTER_H_

#include <sys/types.h>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {

// The socket of store_layout.h. It is closed if the system refuses it.
Descriptor open_door(const Store& store);

// Never returns. It lets processes in at the door, and answers Collector::has_got().
//
// The launcher stops when the program does. If somebody then resumes only the program, the launcher
// cannot notice, so this resumes it.
[[noreturn]] void serve_as_porter(const Store& store, const Descriptor& door,
                                  const Descriptor& questions, pid_t launcher, pid_t program);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_PORTER_H_
