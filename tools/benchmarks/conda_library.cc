// The shared library that conda_peers.h describes. tools/bench compiles it against conda-forge's
// headers. It is no part of the Bazel target.
#include <cstdint>
#include <mutex>
#include <vector>

#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/containers.h"
#include "tools/benchmarks/mutex_loops.h"
#include "tools/benchmarks/queue_loops.h"
#include "tools/benchmarks/rw_lock_loops.h"

// The lint lane reads every source file, also on machines that have no folly.
#if __has_include(<folly/SharedMutex.h>)

#include <absl/synchronization/mutex.h>
#include <folly/MPMCQueue.h>
#include <folly/SharedMutex.h>
#include <folly/synchronization/DistributedMutex.h>

namespace parklot::bench {
namespace {

constexpr const char* kAbsl = "absl-new";
constexpr const char* kShared = "folly-shared";
constexpr const char* kDistributed = "folly-distributed";
constexpr const char* kQueue = "folly-mpmc";

struct NewAbslCondition {
  absl::CondVar condition;
  void wait(std::unique_lock<absl::Mutex>& lock) { condition.Wait(lock.mutex()); }
  void notify_one() { condition.Signal(); }
  void notify_all() { condition.SignalAll(); }
};

template <typename T>
struct FollyQueue {
  folly::MPMCQueue<T> queue{kQueueCapacity};
  void push(const T& item) { queue.blockingWrite(item); }
  T pop() {
    T item{};
    queue.blockingRead(item);
    return item;
  }
};

}  // namespace

void parklot_bench_fill_conda_peers(CondaPeers& peers) {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  peers.locks = {contender<LockSubject<absl::Mutex>>(kAbsl),
                 contender<LockSubject<folly::SharedMutex>>(kShared),
                 contender<LockSubject<folly::DistributedMutex>>(kDistributed)};
  peers.conditions = {contender<ConditionSubject<absl::Mutex, NewAbslCondition>>(kAbsl)};
  peers.rendezvous = {contender<RendezvousSubject<absl::Mutex, NewAbslCondition>>(kAbsl)};
  peers.rw_locks = {contender<RwSubject<absl::Mutex>>(kAbsl),
                    contender<RwSubject<folly::SharedMutex>>(kShared)};
  peers.small_streams = {contender<StreamSubject<FollyQueue, SmallItem>>(kQueue)};
  peers.large_streams = {contender<StreamSubject<FollyQueue, LargeItem>>(kQueue)};
  peers.round_trips = {contender<RoundTripSubject<FollyQueue, SmallItem>>(kQueue)};
  peers.containers = [](ContainerKind kind, std::uint32_t size) {
    return std::vector{container_contender<absl::Mutex>(kAbsl, kind, size),
                       container_contender<folly::SharedMutex>(kShared, kind, size),
                       container_contender<folly::DistributedMutex>(kDistributed, kind, size)};
  };
}

}  // namespace parklot::bench

#endif  // __has_include(<folly/SharedMutex.h>)
