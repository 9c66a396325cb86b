// The type of AsyncOptions::stop, which works around a fault in GCC.
#ifndef PARKLOT_PARKING_INTERNAL_ASYNC_STOP_OPTION_H_
#define PARKLOT_PARKING_INTERNAL_ASYNC_STOP_OPTION_H_

#include <memory>
#include <utility>

#include "parklot/platform/internal/stop_token.h"

namespace parklot::internal {

// A stop token as the member of an aggregate. Where that is written in braces inside a co_await
// expression, GCC 12.2 builds the member elsewhere, copies its bytes, and destroys both. The token
// must be released only once, so a copy that finds itself at another address than it was built at
// empties its token without releasing it. For the same reason there is no move constructor.
class StopOption {
 public:
  StopOption() noexcept = default;
  // NOLINTNEXTLINE(google-explicit-constructor)
  StopOption(StopToken token) noexcept : token_(std::move(token)) {}
  StopOption(const StopOption& other) noexcept : token_(other.token_) {}

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): the token handles it.
  StopOption& operator=(const StopOption& other) noexcept {
    token_ = other.token_;
    return *this;
  }

  ~StopOption() {
    if (built_at_ != this) std::construct_at(&token_);
  }

  [[nodiscard]] const StopToken& token() const noexcept { return token_; }

 private:
  StopToken token_;
  const StopOption* built_at_ = this;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_ASYNC_STOP_OPTION_H_
