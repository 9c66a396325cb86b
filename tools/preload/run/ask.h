// --ask: the profiles of a running process, read from the store while it goes on writing them.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_ASK_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_ASK_H_

#include "parklot/tools/preload/run/request.h"

namespace parklot::internal::preload {

// Prints the report or writes the files. Ends the program if it cannot.
void ask(const Request& request);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_ASK_H_
