// Two threads pass a token along one-shot futures, while a third collects them. Boehm's collector
// suspends the two by a signal wherever they are, and then takes mutexes and waits on conditions.
#define GC_THREADS
#include <gc.h>
#include <pthread.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdlib>

#include "parklot/tests/process/require.h"

namespace {

using parklot::test::require;

struct Future {
  pthread_mutex_t mutex;
  pthread_cond_t is_set;
  Future* next;  // Its value: the future on which the answer is expected.
};

Future* make_future() {
  auto* future = static_cast<Future*>(GC_MALLOC(sizeof(Future)));
  pthread_mutex_init(&future->mutex, nullptr);
  pthread_cond_init(&future->is_set, nullptr);
  return future;
}

Future* get(Future* future) {
  pthread_mutex_lock(&future->mutex);
  while (future->next == nullptr) pthread_cond_wait(&future->is_set, &future->mutex);
  // Otherwise one stale pointer would keep the whole chain alive.
  Future* const next = future->next;
  future->next = nullptr;
  pthread_mutex_unlock(&future->mutex);
  return next;
}

Future* set(Future* future) {
  Future* const next = make_future();
  pthread_mutex_lock(&future->mutex);
  future->next = next;
  pthread_cond_signal(&future->is_set);
  pthread_mutex_unlock(&future->mutex);
  return next;
}

std::atomic<long> passes = 0;

[[noreturn]] void* pass_tokens(void* first) {
  for (auto* future = static_cast<Future*>(first);; ++passes) future = set(get(future));
}

}  // namespace

int main() {
  // With helpers, the collector waits on conditions while the world is stopped.
  GC_set_markers_count(2);
  GC_INIT();
  Future* const first = make_future();
  std::array<pthread_t, 2> threads{};
  require(pthread_create(threads.data(), nullptr, pass_tokens, first) == 0 &&
              pthread_create(&threads[1], nullptr, pass_tokens, set(first)) == 0,
          "two threads");
  // A hang needs a thread to be suspended at a bad instant, which takes thousands of tries. The
  // sleep lets the two get going. On a busy machine there is time for fewer.
  const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(5);
  while (std::chrono::steady_clock::now() < end) {
    usleep(100);
    GC_gcollect();
  }
  for (const long before = passes; passes == before;) usleep(100);
  std::_Exit(0);
}
