// The type in which an asynchronous wait keeps a user's callable.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_CALLBACK_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_CALLBACK_H_

#include <cstddef>
#include <functional>
#include <type_traits>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// Takes any callable, also one that cannot be copied. Unlike its base, it is empty if it was made
// from an empty std::function.
template <typename Signature>
class Callback : public absl::AnyInvocable<Signature> {
  using Base = absl::AnyInvocable<Signature>;

 public:
  // NOLINTBEGIN(google-explicit-constructor,bugprone-forwarding-reference-overload)
  Callback(std::nullptr_t = nullptr) noexcept {}

  template <typename Function>
    requires(!std::is_same_v<std::decay_t<Function>, Callback> &&
             std::is_constructible_v<Base, Function>)
  Callback(Function&& function)
      : Base(is_empty(function) ? Base() : Base(std::forward<Function>(function))) {}
  // NOLINTEND(google-explicit-constructor,bugprone-forwarding-reference-overload)

 private:
  template <typename Function>
  static bool is_empty(const Function& /*function*/) noexcept {
    return false;
  }

  template <typename Other>
  static bool is_empty(const std::function<Other>& function) noexcept {
    return !function;
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_CALLBACK_H_
