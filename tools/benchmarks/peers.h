// The C++ contenders' locks behind the standard's interface.
#ifndef PARKLOT_TOOLS_BENCHMARKS_PEERS_H_
#define PARKLOT_TOOLS_BENCHMARKS_PEERS_H_

// How libnsync_cpp was built.
#define NSYNC_ATOMIC_CPP11 1
#include <nsync.h>

#include <mutex>

#include "absl/base/call_once.h"
#include "absl/synchronization/mutex.h"

namespace parklot::bench {

struct AbslLock {
  absl::Mutex mutex;
  void lock() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex.Lock(); }
  void unlock() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex.Unlock(); }
  void lock_shared() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex.ReaderLock(); }
  void unlock_shared() ABSL_NO_THREAD_SAFETY_ANALYSIS { mutex.ReaderUnlock(); }
};

struct AbslCondition {
  absl::CondVar condition;
  void wait(std::unique_lock<AbslLock>& lock) { condition.Wait(&lock.mutex()->mutex); }
  void notify_one() { condition.Signal(); }
  void notify_all() { condition.SignalAll(); }
};

struct NsyncLock {
  nsync::nsync_mu mutex{};
  void lock() { nsync::nsync_mu_lock(&mutex); }
  void unlock() { nsync::nsync_mu_unlock(&mutex); }
  void lock_shared() { nsync::nsync_mu_rlock(&mutex); }
  void unlock_shared() { nsync::nsync_mu_runlock(&mutex); }
};

struct NsyncCondition {
  nsync::nsync_cv condition{};
  void wait(std::unique_lock<NsyncLock>& lock) {
    nsync::nsync_cv_wait(&condition, &lock.mutex()->mutex);
  }
  void notify_one() { nsync::nsync_cv_signal(&condition); }
  void notify_all() { nsync::nsync_cv_broadcast(&condition); }
};

struct StdOnce {
  std::once_flag flag;
  void call_once(void (*function)()) { std::call_once(flag, function); }
};

struct AbslOnce {
  absl::once_flag flag;
  void call_once(void (*function)()) { absl::call_once(flag, function); }
};

struct NsyncOnce {
  nsync::nsync_once flag{};
  void call_once(void (*function)()) { nsync::nsync_run_once(&flag, function); }
};

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_PEERS_H_
