// Work that a thread leaves for its own end.
#ifndef PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_
#define PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

struct ExitTask {
  void (*run)(ExitTask*) noexcept;  // It may free the task.
  ExitTask* next = nullptr;
  bool is_due = false;
};

// Has the task run when the calling thread ends or calls exit(). On POSIX that is after the
// destructors of its thread_local objects. This library must stay loaded until the task has begun.
// A task that is added in one of the last two rounds of pthread key destructors may never run.
PARKLOT_INTERNAL_API void at_thread_exit(ExitTask& task) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_
