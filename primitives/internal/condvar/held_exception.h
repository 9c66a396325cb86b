// For a user's code that runs in the middle of a wait, where an exception cannot pass.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_HELD_EXCEPTION_H_
#define PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_HELD_EXCEPTION_H_

#include <exception>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Keeps an exception until the wait has been wound up.
class HeldException {
 public:
  // Calls `function()`, unless an earlier one has thrown. Returns false if either has.
  template <typename Function>
  bool run(Function function) noexcept {
#ifdef __cpp_exceptions
    try {
      if (!exception_) function();
    } catch (...) {
      exception_ = std::current_exception();
    }
#else
    function();
#endif
    return !exception_;
  }

  void rethrow_if_any() const {
    if (exception_) std::rethrow_exception(exception_);
  }

 private:
  std::exception_ptr exception_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_CONDVAR_HELD_EXCEPTION_H_
