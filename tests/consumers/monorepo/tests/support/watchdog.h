// Has the path of one of parklot's test headers.
#ifndef MONOREPO_TESTS_SUPPORT_WATCHDOG_H_
#define MONOREPO_TESTS_SUPPORT_WATCHDOG_H_

#include <unistd.h>

namespace monorepo {

// SIGALRM ends a program that hangs.
inline void start_watchdog() { alarm(50); }

}  // namespace monorepo

#endif  // MONOREPO_TESTS_SUPPORT_WATCHDOG_H_
