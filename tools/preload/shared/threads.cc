// The preload stands in front of the two functions that start a thread, only to hear of that.
#include <pthread.h>
#include <threads.h>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/next.h"
#include "parklot/tools/preload/shared/seats.h"

namespace parklot::internal::preload {
namespace {

constinit Next<pthread_t*, const pthread_attr_t*, void* (*)(void*), void*> next_pthread_create(
    "pthread_create");
constinit Next<thrd_t*, thrd_start_t, void*> next_thrd_create("thrd_create");

PARKLOT_INTERNAL_AT_LOAD(find_thread_functions) {
  next_pthread_create.address();
  next_thrd_create.address();
}

}  // namespace

extern "C" {

PARKLOT_INTERNAL_API int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                                        void* (*body)(void*), void* argument) noexcept {
  free_seats_if_forked();
  return next_pthread_create(thread, attributes, body, argument);
}

PARKLOT_INTERNAL_API int thrd_create(thrd_t* thread, thrd_start_t body, void* argument) {
  free_seats_if_forked();
  return next_thrd_create(thread, body, argument);
}

}  // extern "C"
}  // namespace parklot::internal::preload
