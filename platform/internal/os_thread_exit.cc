// thread_exit.h on POSIX, where the destructors of pthread keys run after those of thread_local
// objects. os_windows.cc has its own.
//
// A task typically tells another thread that this one is over, and that thread may then unload this
// library while the task is still running. So a thread with tasks holds a reference to the library.
// It is dropped through a second key, whose destructor is dlclose itself, and so only once none of
// our code is on the stack.
#ifndef _WIN32

#include <dlfcn.h>
#include <pthread.h>

#include <cstddef>
#include <mutex>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/process_block.h"
#include "parklot/platform/internal/thread_exit.h"

#ifdef __ELF__
// Before glibc 2.34 these need a library of their own. Where it is missing, nothing is unloaded.
#pragma weak dladdr
#pragma weak dlopen
#pragma weak dlclose
#endif

namespace parklot::internal {
namespace {

// Each copy of the library has its own, made when first needed.
struct ExitKeys {
  pthread_key_t tasks;
  pthread_key_t library;
  bool exist;
  std::size_t threads_with_tasks;
};

constinit std::mutex exit_keys_mutex;
constinit ExitKeys exit_keys{};

void* take_reference_to_library([[maybe_unused]] const void* code) {
#ifdef __ELF__
  Dl_info info{};
  if (&dladdr != nullptr && !is_in_program(code) && dladdr(code, &info) != 0) {
    return dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  }
#endif
  return nullptr;
}

void run_exit_tasks(void* newest) {
  void* library = nullptr;
  for (auto* task = static_cast<ExitTask*>(newest); task != nullptr;) {
    ExitTask* next = task->next;
    library = task->library;
    task->run(task);
    task = next;
  }
  const std::lock_guard lock(exit_keys_mutex);
  --exit_keys.threads_with_tasks;
  if (library != nullptr) pthread_setspecific(exit_keys.library, library);
}

// Its destructor runs at exit(), which runs no key's, and when the library is unloaded. A process
// has only so many keys, so a library that is loaded again and again must give them back.
struct ExitKeysOwner {
  ~ExitKeysOwner() {
    if (void* own_tasks = pthread_getspecific(exit_keys.tasks)) {
      pthread_setspecific(exit_keys.tasks, nullptr);
      run_exit_tasks(own_tasks);
    }
    const std::lock_guard lock(exit_keys_mutex);
    // Other threads may still end while the process does.
    if (exit_keys.threads_with_tasks != 0) return;
    pthread_key_delete(exit_keys.tasks);
    pthread_key_delete(exit_keys.library);
    exit_keys.exist = false;
  }
};

bool make_exit_keys() {
  // Through a function type that fits all, since the result of dlclose is to be ignored.
  const auto drop = reinterpret_cast<void (*)(void*)>(reinterpret_cast<void (*)()>(&dlclose));
  exit_keys.exist = pthread_key_create(&exit_keys.tasks, run_exit_tasks) == 0 &&
                    pthread_key_create(&exit_keys.library, drop) == 0;
  static const ExitKeysOwner owner;
  return exit_keys.exist;
}

}  // namespace

void at_thread_exit(ExitTask& task) noexcept {
  constexpr const char* kNoKey = "notify_all_at_thread_exit could not get a pthread key";
  const KeepErrno keep;
  {
    const std::lock_guard lock(exit_keys_mutex);
    if (!exit_keys.exist && !make_exit_keys()) fatal(kNoKey);
    task.next = static_cast<ExitTask*>(pthread_getspecific(exit_keys.tasks));
    if (pthread_setspecific(exit_keys.tasks, &task) != 0) fatal(kNoKey);
    if (task.next != nullptr) return;
    ++exit_keys.threads_with_tasks;
  }
  task.library = take_reference_to_library(reinterpret_cast<const void*>(task.run));
}

}  // namespace parklot::internal

#endif  // _WIN32
