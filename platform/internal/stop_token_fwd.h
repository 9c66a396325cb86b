// std::stop_token, or where the standard library lacks it (libc++ before 20), one that never stops.
//
// With libstdc++ it only declares the two names, because that library's <stop_token> takes longer
// to compile than all else in mutex.h. Code that has a token has included it. See also
// stop_token.h.
#ifndef PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_FWD_H_
#define PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_FWD_H_

#include <version>
#if defined(__cpp_lib_jthread) && defined(__GLIBCXX__)
// NOLINTBEGIN(bugprone-std-namespace-modification)
// clang-format off
namespace std _GLIBCXX_VISIBILITY(default) {
_GLIBCXX_BEGIN_NAMESPACE_VERSION
class stop_token;
template <typename>
class stop_callback;
_GLIBCXX_END_NAMESPACE_VERSION
}  // namespace std
// clang-format on
// NOLINTEND(bugprone-std-namespace-modification)
#elif defined(__cpp_lib_jthread)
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

#endif  // PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_FWD_H_
