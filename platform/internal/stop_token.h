// std::stop_token, or where the standard library lacks it (libc++ before 20), one that never stops.
#ifndef PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_
#define PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_

#include <version>
#ifdef __cpp_lib_jthread
#include <stop_token>
#endif

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

#ifdef __cpp_lib_jthread

using StopToken = std::stop_token;

template <typename Callback>
using StopCallback = std::stop_callback<Callback>;

#else

struct StopToken {
  static bool stop_possible() noexcept { return false; }
  static bool stop_requested() noexcept { return false; }
};

template <typename Callback>
struct StopCallback {
  StopCallback(const StopToken& /*token*/, const Callback& /*callback*/) noexcept {}
};

#endif

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_
