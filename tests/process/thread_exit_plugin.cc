// A plugin whose threads use notify_all_at_thread_exit while it is being loaded and unloaded.
#include <mutex>
#include <thread>
#include <utility>

#include "parklot/primitives/event.h"
#include "parklot/primitives/std.h"

namespace {

struct Monitor {
  parklot::mutex mutex;
  parklot::condition_variable changed;
  bool is_done = false;

  void finish_at_exit() {
    std::unique_lock lock(mutex);
    is_done = true;
    parklot::notify_all_at_thread_exit(changed, std::move(lock));
  }

  void await_it() {
    std::unique_lock lock(mutex);
    changed.wait(lock, [this] { return is_done; });
  }
};

// Both run under the loader's lock.
class Workers {
 public:
  Workers() {
    Monitor loading;
    const std::jthread thread([&] { loading.finish_at_exit(); });
    loading.await_it();

    early_thread_ = std::thread([this] {
      early_.finish_at_exit();
      has_asked_.set();
      unloading_.wait();
    });
    has_asked_.wait();
  }

  ~Workers() {
    unloading_.set();
    early_.await_it();
    early_thread_.join();

    Monitor late;
    const std::jthread thread([&] { late.finish_at_exit(); });
    late.await_it();
  }

 private:
  Monitor early_;
  parklot::Event has_asked_;
  parklot::Event unloading_;
  std::thread early_thread_;
};

Workers workers;

}  // namespace
