// The one assertion of the tests that run where GoogleTest cannot: before main, inside malloc, in a
// forked child or in a plugin.
#ifndef PARKLOT_TESTS_PROCESS_REQUIRE_H_
#define PARKLOT_TESTS_PROCESS_REQUIRE_H_

#include <cstdio>
#include <cstdlib>

namespace parklot::test {

inline void require(bool holds, const char* expectation, const char* subject = "",
                    const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (holds) return;
  static_cast<void>(
      std::fprintf(stderr, "%s:%d: expected %s %s\n", file, line, expectation, subject));
  std::abort();
}

// For alarm(), the watchdog that needs no thread and no memory. A forked child must set its own.
inline constexpr unsigned kPatienceSeconds = 50;

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_REQUIRE_H_
