// Work that a thread leaves for its own end.
#ifndef PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_
#define PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

struct ExitTask {
  // Must be code of the same library as at_thread_exit(). It may free the task.
  void (*run)(ExitTask*) noexcept;
  ExitTask* next = nullptr;
  // In a thread's first task: a reference that keeps that library loaded.
  void* library = nullptr;
};

// Has the task run when the calling thread ends or calls exit(). On POSIX that is after the
// destructors of its thread_local objects.
PARKLOT_INTERNAL_API void at_thread_exit(ExitTask& task) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_THREAD_EXIT_H_
