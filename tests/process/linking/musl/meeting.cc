// Holds a plugin back, just before parklot's constructor, until a second plugin has got as far.
// musl runs the constructors of two dlopen calls side by side, so both copies then look for the
// table at once. glibc loads one library at a time, and would wait here for ever.
#include <sched.h>

#include <atomic>

// Both plugins link one library that holds the count.
extern "C" std::atomic<int> parklot_linking_arrivals;

namespace {

void meet() {
  ++parklot_linking_arrivals;
  while (parklot_linking_arrivals < 2) sched_yield();
}

// A constructor of priority 100, as in early_use.cc.
[[gnu::used, gnu::section(".init_array.00100")]] void (*run_meet)() = meet;

}  // namespace
