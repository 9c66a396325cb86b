// The library that counts the plugins which have reached meeting.cc's constructor.
#include <atomic>

extern "C" {
constinit std::atomic<int> parklot_linking_arrivals = 0;
}
