// Mixes today's pthread functions with each version that an older program may be bound to.
#include <dlfcn.h>
#include <pthread.h>

#include <cerrno>

#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

#ifdef __x86_64__
constexpr const char* kFirst = "GLIBC_2.2.5";
#else
constexpr const char* kFirst = "GLIBC_2.17";
#endif

template <typename... Arguments>
int call(const char* name, const char* version, Arguments... arguments) {
  void* function = dlvsym(RTLD_DEFAULT, name, version);
  require(function != nullptr, "a definition of", name);
  return reinterpret_cast<int (*)(Arguments...)>(function)(arguments...);
}

void use_mutex() {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  const timespec past{};
  lock(mutex);
  require(call("pthread_mutex_trylock", kFirst, &mutex) == EBUSY, "a busy trylock");
  require(call("__pthread_mutex_trylock", kFirst, &mutex) == EBUSY, "a busy __trylock");
  require(call("__pthread_mutex_destroy", kFirst, &mutex) == EBUSY, "a busy __destroy");
  require(call("pthread_mutex_timedlock", kFirst, &mutex, &past) == ETIMEDOUT, "a timeout");
  require(
      call("pthread_mutex_clocklock", "GLIBC_2.30", &mutex, CLOCK_MONOTONIC, &past) == ETIMEDOUT,
      "a timeout on a clock");
  Thread waiter([&] { call("__pthread_mutex_lock", kFirst, &mutex); });
  waiter.await_asleep();
  call("__pthread_mutex_unlock", kFirst, &mutex);
}

// `wait` waits once, and `notify` ends that.
template <typename Wait, typename Notify>
void hand_off_a_ticket(Tickets& tickets, Wait wait, Notify notify) {
  const Thread taker([&] {
    lock(tickets.mutex);
    while (tickets.count == 0) require(wait() == 0, "a notification");
    tickets.count = 0;
    unlock(tickets.mutex);
  });
  taker.await_asleep();
  lock(tickets.mutex);
  tickets.count = 1;
  notify();
  unlock(tickets.mutex);
}

void use_conditions() {
  Tickets tickets;
  pthread_cond_t* const condition = &tickets.condition;
  pthread_mutex_t* const mutex = &tickets.mutex;
  const timespec late = from_now(CLOCK_REALTIME, std::chrono::hours(1));
  hand_off_a_ticket(
      tickets,
      [&] {
        return call("pthread_cond_clockwait", "GLIBC_2.30", condition, mutex, CLOCK_REALTIME,
                    &late);
      },
      [&] { pthread_cond_signal(condition); });

  require(call("pthread_cond_init", kFirst, condition, nullptr) == 0, "an old condition");
  hand_off_a_ticket(
      tickets, [&] { return call("pthread_cond_wait", kFirst, condition, mutex); },
      [&] { call("pthread_cond_signal", kFirst, condition); });
  hand_off_a_ticket(
      tickets, [&] { return call("pthread_cond_timedwait", kFirst, condition, mutex, &late); },
      [&] { call("pthread_cond_broadcast", kFirst, condition); });
  require(call("pthread_cond_destroy", kFirst, condition) == 0, "its end");
}

}  // namespace
}  // namespace parklot::test

int main() {
  parklot::test::use_mutex();
  parklot::test::use_conditions();
}
