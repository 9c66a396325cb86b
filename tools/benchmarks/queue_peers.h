// Every contending queue behind a blocking push and pop, with the same capacity.
#ifndef PARKLOT_TOOLS_BENCHMARKS_QUEUE_PEERS_H_
#define PARKLOT_TOOLS_BENCHMARKS_QUEUE_PEERS_H_

#include <atomic_queue/atomic_queue.h>
#include <concurrentqueue/blockingconcurrentqueue.h>
#include <oneapi/tbb/concurrent_queue.h>

#include <array>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <type_traits>

#include "parklot/primitives/ring_queue.h"
#include "tools/benchmarks/queue_loops.h"

namespace parklot::bench {

template <typename Queue>
struct OurQueue {
  using T = typename Queue::value_type;
  Queue queue{kQueueCapacity};
  void push(const T& item) { queue.push(item); }
  T pop() { return *queue.pop(); }
};

template <typename T>
using FastQueue = OurQueue<RingQueue<T>>;

template <typename T>
using CompactQueue = OurQueue<CompactRingQueue<T>>;

template <typename T>
class StdQueue {
 public:
  void push(const T& item) {
    std::unique_lock lock(mutex_);
    not_full_.wait(lock, [this] { return tail_ - head_ < kQueueCapacity; });
    items_[tail_++ % kQueueCapacity] = item;
    lock.unlock();
    not_empty_.notify_one();
  }

  T pop() {
    std::unique_lock lock(mutex_);
    not_empty_.wait(lock, [this] { return tail_ != head_; });
    const T item = items_[head_++ % kQueueCapacity];
    lock.unlock();
    not_full_.notify_one();
    return item;
  }

 private:
  std::mutex mutex_;
  std::size_t head_ = 0;
  std::size_t tail_ = 0;
  std::condition_variable not_full_;
  std::condition_variable not_empty_;
  std::array<T, kQueueCapacity> items_{};
};

template <typename T>
struct TbbQueue {
  tbb::concurrent_bounded_queue<T> queue;
  TbbQueue() { queue.set_capacity(kQueueCapacity); }
  void push(const T& item) { queue.push(item); }
  T pop() {
    T item{};
    queue.pop(item);
    return item;
  }
};

// It is unbounded by itself, so its own semaphore counts the room.
template <typename T>
struct MoodycamelQueue {
  moodycamel::BlockingConcurrentQueue<T> queue{kQueueCapacity};
  alignas(64) moodycamel::LightweightSemaphore room{kQueueCapacity};
  void push(const T& item) {
    while (!room.wait()) {
    }
    queue.enqueue(item);
  }
  T pop() {
    T item{};
    queue.wait_dequeue(item);
    room.signal();
    return item;
  }
};

// Only spins. Its form for a word-sized item is the faster one, and keeps zero for itself.
template <typename T>
struct SpinningQueue {
  static auto pick() {
    if constexpr (std::is_integral_v<T>) {
      return std::type_identity<atomic_queue::AtomicQueue<T, kQueueCapacity>>{};
    } else {
      return std::type_identity<atomic_queue::AtomicQueue2<T, kQueueCapacity>>{};
    }
  }
  typename decltype(pick())::type queue;
  void push(const T& item) { queue.push(item); }
  T pop() { return queue.pop(); }
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_QUEUE_PEERS_H_
