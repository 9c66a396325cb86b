#include "parklot/tools/preload/shared/threads.h"

#include <pthread.h>
#include <threads.h>

#include <atomic>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/shared/seats.h"

extern "C" [[gnu::weak]] void __tsan_init();

namespace parklot::internal::preload {
namespace {

constinit Next<pthread_t*, const pthread_attr_t*, void* (*)(void*), void*> next_pthread_create(
    "pthread_create");
constinit Next<thrd_t*, thrd_start_t, void*> next_thrd_create("thrd_create");

PARKLOT_INTERNAL_AT_LOAD(find_thread_functions) {
  next_pthread_create.address();
  next_thrd_create.address();
}

// Whatever stands before the preload is in the middle of the program's own call, and may hold a
// lock, as AddressSanitizer does. So it is left out. ThreadSanitizer must know every thread.
int create_own_thread(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                      void* argument) {
  return __tsan_init != nullptr ? pthread_create(thread, attributes, body, argument)
                                : next_pthread_create(thread, attributes, body, argument);
}

constinit std::atomic<StartListener> thread_hook = nullptr;
constinit std::atomic<bool> has_started_a_thread = false;

void before_new_thread() {
  free_seats_if_forked();
  has_started_a_thread = true;
  if (const StartListener hook = thread_hook) hook(create_own_thread);
}

}  // namespace

void call_before_new_threads(StartListener hook) {
  thread_hook = hook;
  if (has_started_a_thread) hook(create_own_thread);
}

extern "C" {

PARKLOT_INTERNAL_API int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                                        void* (*body)(void*), void* argument) noexcept {
  before_new_thread();
  return next_pthread_create(thread, attributes, body, argument);
}

PARKLOT_INTERNAL_API int thrd_create(thrd_t* thread, thrd_start_t body, void* argument) {
  before_new_thread();
  return next_thrd_create(thread, body, argument);
}

}  // extern "C"
}  // namespace parklot::internal::preload
