// The thread pool of guarded-data.md.
#ifndef PARKLOT_DOCS_EXAMPLES_THREAD_POOL_H_
#define PARKLOT_DOCS_EXAMPLES_THREAD_POOL_H_

#include <cstddef>
#include <deque>
#include <functional>
#include <stop_token>
#include <thread>
#include <utility>
#include <vector>

#include "parklot/primitives/guarded.h"

// Tasks may submit tasks, and must not throw.
class ThreadPool {
 public:
  explicit ThreadPool(std::size_t threads) : workers_(threads) {
    for (std::jthread& worker : workers_) {
      worker = std::jthread([this](const std::stop_token& stop) { work(stop); });
    }
  }

  // The workers are then stopped and joined by their own destructors.
  ~ThreadPool() { wait_until_idle(); }

  void submit(std::function<void()> task) { state_.lock()->tasks.push_back(std::move(task)); }

  // Returns once every task has finished, including those that tasks have submitted.
  void wait_until_idle() { const auto idle = state_.lock_when(&State::is_idle); }

 private:
  struct State {
    std::deque<std::function<void()>> tasks;
    std::size_t running = 0;

    [[nodiscard]] bool has_task() const { return !tasks.empty(); }
    [[nodiscard]] bool is_idle() const { return tasks.empty() && running == 0; }
  };

  void work(const std::stop_token& stop) {
    auto state = state_.lock();
    while (state.await(&State::has_task, stop)) {
      std::function<void()> task = std::move(state->tasks.front());
      state->tasks.pop_front();
      ++state->running;
      // The task is also destroyed outside the lock, since its destructor may submit.
      state.unlocked([&] { std::exchange(task, nullptr)(); });
      --state->running;
    }
  }

  parklot::Guarded<State> state_;
  std::vector<std::jthread> workers_;  // Last, so that they end first.
};

#endif  // PARKLOT_DOCS_EXAMPLES_THREAD_POOL_H_
