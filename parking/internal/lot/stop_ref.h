// How a user's std::stop_token reaches a wait that is compiled in the library. wait_limit.h says
// what a stop request then does.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_STOP_REF_H_
#define PARKLOT_PARKING_INTERNAL_LOT_STOP_REF_H_

#include <type_traits>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/stop_token_fwd.h"

namespace parklot::internal {

class WaitLimit;

// The stop callback of a WaitLimit. It may be called once.
struct PARKLOT_INTERNAL_API StopWait {
  WaitLimit* limit;
  void operator()() const noexcept;
};

// Refers to a stop token, or to none. It is a parameter, and must not outlive the call.
//
// It carries the code that registers a callback with the token. That code is thus compiled with the
// user's standard library and the user's sanitizer, and only where a token is passed.
class StopRef {
 public:
  using Wait = void (*)(void* context);

  constexpr StopRef() noexcept = default;

  template <typename Token>
    requires std::is_convertible_v<const Token&, const StopToken&>
  StopRef(const Token& token) noexcept  // NOLINT(google-explicit-constructor)
      : token_(__builtin_addressof(token)), run_(run_with<Token>) {}

  // Calls `wait(context)`. A stop request before or during that calls `on_stop`.
  void run(StopWait on_stop, Wait wait, void* context) const noexcept {
    token_ == nullptr ? wait(context) : run_(token_, on_stop, wait, context);
  }

 private:
  // `Callback` is a parameter so that StopCallback need not be defined until a token is passed.
  template <typename Token, typename Callback = StopWait>
  static void run_with(const void* token, StopWait on_stop, Wait wait, void* context) noexcept {
    const StopCallback<Callback> registered(*static_cast<const Token*>(token), on_stop);
    wait(context);
  }

  const void* token_ = nullptr;
  void (*run_)(const void*, StopWait, Wait, void*) noexcept = nullptr;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_STOP_REF_H_
