// Every way in which a thread can wait in parklot, behind one interface. The tests of this folder
// loop over the table in waits.cc, so a primitive joins them all by an entry there.
//
// This header includes nothing of parklot, and a wait is plain functions over an opaque object. So
// one copy of the library can wait on an object that another releases.
#ifndef PARKLOT_TESTS_PROCESS_WAITS_H_
#define PARKLOT_TESTS_PROCESS_WAITS_H_

#include <cstddef>
#include <span>

#include "absl/functional/function_ref.h"

namespace parklot::test {

struct Wait {
  const char* name;
  // These three may allocate. `rearm` readies a released object to be held again.
  void* (*create)();
  void (*rearm)(void* object);
  void (*destroy)(void* object);
  // Threads that call `wait` once `body` has begun are blocked until it has returned. `body` must
  // call `await_blocked`, once.
  void (*hold_during)(void* object, absl::FunctionRef<void()> body);
  void (*await_blocked)(void* object, std::size_t threads);
  // Ends the test if the wait ends before the release.
  void (*wait)(void* object);
};

std::span<const Wait> every_wait();

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_WAITS_H_
