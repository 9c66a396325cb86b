// The textbook bounded queue: one mutex and two condition variables.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_BOUNDED_QUEUE_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_BOUNDED_QUEUE_H_

#include <cstddef>
#include <deque>
#include <optional>
#include <utility>

#include "tools/demo_program/locks.h"

namespace demo {

// It notifies after unlocking, so that a woken thread does not block on the mutex at once. The
// queue must therefore outlive every call to it.
template <typename Item>
class BoundedQueue {
 public:
  explicit BoundedQueue(std::size_t producers) : producers_(producers) {}

  void push(Item item) {
    std::unique_lock lock(mutex_);
    not_full_.wait(lock, [&] { return items_.size() < kCapacity; });
    items_.push_back(std::move(item));
    lock.unlock();
    not_empty_.notify_one();
  }

  // Returns nullopt once every producer has finished and the queue is empty.
  std::optional<Item> pop() {
    std::unique_lock lock(mutex_);
    not_empty_.wait(lock, [&] { return producers_ == 0 || !items_.empty(); });
    if (items_.empty()) return std::nullopt;
    Item item = std::move(items_.front());
    items_.pop_front();
    lock.unlock();
    not_full_.notify_one();
    return item;
  }

  // Each producer calls this once, after its last push.
  void finish() {
    std::unique_lock lock(mutex_);
    if (--producers_ > 0) return;
    lock.unlock();
    not_empty_.notify_all();
  }

 private:
  static constexpr std::size_t kCapacity = 256;

  locks::mutex mutex_;
  locks::condition_variable not_empty_;
  locks::condition_variable not_full_;
  std::deque<Item> items_;
  std::size_t producers_;  // Those that have not finished.
};

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_BOUNDED_QUEUE_H_
