// Once.
#include "parklot/primitives/once.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Thread 2, if there is one, only waits.
struct RunsOnce {
  Once once;
  Section section;
  void run(int thread) {
    thread == 2 ? once.wait() : once.call_once([&] { section.pass(); });
    check(section.passes() == 1, "returned without exactly one completed call");
  }
};
const Case<RunsOnce> two("two_callers", {.preemptions = 4, .oddities = 2});
const Case<RunsOnce> waits("wait", {.threads = 3});

struct FirstThrows {
  struct Failure {};
  Once once;
  Section section;
  int caught = 0;
  void run(int /*thread*/) {
    try {
      once.call_once([&] {
        section.pass();
        if (section.passes() == 1) throw Failure{};
      });
      check(section.passes() == 2, "returned without exactly one completed call");
    } catch (Failure) {
      ++caught;
    }
  }
  ~FirstThrows() { check(caught == 1, "the exception did not reach exactly one caller"); }
};
const Case<FirstThrows> throws("first_throws", {.threads = 3});

struct WaiterFrees {
  Once* once = new Once;
  void run(int thread) {
    if (thread == 0) return once->call_once([] {});
    once->wait();
    delete once;
  }
};
const Case<WaiterFrees> freed("freed", {.preemptions = 4});

}  // namespace
}  // namespace parklot::model
