// The only difference between the two builds: `locks::` is either `std::` or `parklot::`.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_LOCKS_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_LOCKS_H_

#include <condition_variable>
#include <mutex>
#include <shared_mutex>

#ifdef DEMO_WITH_PARKLOT
#include "parklot/primitives/std.h"
namespace locks = parklot;
#else
namespace locks = std;
#endif

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_LOCKS_H_
