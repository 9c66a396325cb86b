// Putting a thread into a seccomp sandbox.
#ifndef PARKLOT_TESTS_PROCESS_PRELOAD_SANDBOX_H_
#define PARKLOT_TESTS_PROCESS_PRELOAD_SANDBOX_H_

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <span>

#include "parklot/tests/process/require.h"

namespace parklot::test {

// For the calling thread, and whatever it starts.
inline void install_filter(std::span<sock_filter> code) {
  const sock_fprog program{static_cast<unsigned short>(code.size()), code.data()};
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0,
          "to install a seccomp filter");
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_PRELOAD_SANDBOX_H_
