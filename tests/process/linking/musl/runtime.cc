// Stands in for the C++ library, which Debian does not have for musl. The musl build has no
// exceptions, so little is needed.
#include <chrono>
#include <ctime>

namespace {

std::chrono::nanoseconds read_clock(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

}  // namespace

std::chrono::steady_clock::time_point std::chrono::steady_clock::now() noexcept {
  return time_point(read_clock(CLOCK_MONOTONIC));
}

std::chrono::system_clock::time_point std::chrono::system_clock::now() noexcept {
  return time_point(read_clock(CLOCK_REALTIME));
}

// GCC's unwinder, which parklot links for its stack traces, was built to ask glibc this. No check
// takes a trace.
extern "C" int _dl_find_object(void* /*address*/, void* /*result*/) { return -1; }
