// A plugin with a detached thread, whose end it awaits through notify_all_at_thread_exit.
#include <mutex>
#include <thread>
#include <utility>

#include "parklot/primitives/std.h"

extern "C" __attribute__((visibility("default"))) void run_detached_thread() {
  parklot::mutex mutex;
  parklot::condition_variable changed;
  bool is_done = false;
  std::unique_lock lock(mutex);
  std::thread([&] {
    std::unique_lock own(mutex);
    is_done = true;
    parklot::notify_all_at_thread_exit(changed, std::move(own));
  }).detach();
  changed.wait(lock, [&] { return is_done; });
}
