// The launcher under a profile. It cannot become the program, because whoever waits for it must
// find the files written. So it is the program's parent, and behaves as the program does: it passes
// signals on, stops when the program stops, and ends as the program has ended.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_

#include <string>

#include "absl/functional/function_ref.h"
#include "parklot/tools/preload/run/profile_file.h"

namespace parklot::internal::preload {

// `become_program` is called in a child, with the name of the store, and must not return.
[[noreturn]] void supervise(ProfileFiles files, bool reports,
                            absl::FunctionRef<void(const std::string&)> become_program);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_SUPERVISOR_H_
