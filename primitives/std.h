// The standard's spellings, so that migrating is replacing `std::` with `parklot::`. The standard's
// guards and algorithms (std::lock_guard, std::unique_lock, std::scoped_lock, std::lock) work on
// them unchanged. As in the standard, no two of these names are the same type.
#ifndef PARKLOT_PRIMITIVES_STD_H_
#define PARKLOT_PRIMITIVES_STD_H_

#include <condition_variable>
#include <mutex>
#include <utility>

#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/condvar.h"
#include "parklot/primitives/condvar_any.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"

namespace parklot {

using mutex = Mutex;
class PARKLOT_CAPABILITY("mutex") timed_mutex : public Mutex {};

using recursive_mutex = RecursiveMutex;
class PARKLOT_CAPABILITY("mutex") recursive_timed_mutex : public RecursiveMutex {};

// The standard's notify functions return nothing, and `return cv.notify_one();` depends on that.
class condition_variable : public Condvar {
 public:
  void notify_one() noexcept { Condvar::notify_one(); }
  void notify_all() noexcept { Condvar::notify_all(); }
};

class condition_variable_any : public CondvarAny {
 public:
  void notify_one() noexcept { CondvarAny::notify_one(); }
  void notify_all() noexcept { CondvarAny::notify_all(); }
};

using once_flag = Once;

template <typename Function, typename... Args>
void call_once(once_flag& flag, Function&& function, Args&&... args) {
  flag.call_once(std::forward<Function>(function), std::forward<Args>(args)...);
}

// So that a wholesale replacement of the prefix compiles.
using std::adopt_lock;
using std::cv_status;
using std::defer_lock;
using std::lock_guard;
using std::scoped_lock;
using std::try_to_lock;
using std::unique_lock;

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_STD_H_
