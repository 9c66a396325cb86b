// Locks work before main, after it, and while a thread exits. tools/lanes/valgrind also runs this
// program, to show that it leaves no memory behind.
#include <pthread.h>
#include <unistd.h>

#include <thread>

#include "parklot/tests/process/require.h"
#include "parklot/tests/process/static_locks.h"

namespace parklot::test {
namespace {

void step(int number, const char* when) {
  require(contend_on_static_locks() == number, "the steps to run in order, up to", when);
}

// At the priority of parklot's own constructors, and linked ahead of them.
[[gnu::constructor(101)]] void before_the_library_starts() {
  alarm(kPatienceSeconds);
  step(1, "the first constructor");
}

struct AroundMain {
  AroundMain() noexcept { step(2, "a static constructor"); }
  ~AroundMain() { step(6, "a static destructor"); }
} around_main;

struct AtThreadExit {
  ~AtThreadExit() { step(3, "a thread_local destructor"); }
};

[[gnu::destructor(101)]] void after_everything() { step(7, "the last destructor"); }

void run() {
  pthread_key_t key{};
  require(pthread_key_create(&key, [](void*) { step(4, "a pthread key's destructor"); }) == 0,
          "a pthread key");
  std::thread([&key] {
    thread_local const AtThreadExit at_exit;
    pthread_setspecific(key, &key);
  }).join();
  pthread_key_delete(key);
  step(5, "main");
}

}  // namespace
}  // namespace parklot::test

int main() { parklot::test::run(); }
