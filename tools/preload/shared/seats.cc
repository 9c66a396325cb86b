#include "parklot/tools/preload/shared/seats.h"

#include <ctime>
#include <utility>

// The first is what pthread_atfork calls, and no header declares it. Both are weak, since another C
// library may load this file.
extern "C" [[gnu::weak]] int __register_atfork(void (*)(), void (*)(), void (*)(), void* library);
#pragma weak pthread_getcpuclockid

namespace parklot::internal::preload {
namespace {

// It differs from thread to thread, and so in a forked child. Asking makes no system call.
clockid_t own_cpu_clock() {
  clockid_t clock = 0;
  pthread_getcpuclockid(pthread_self(), &clock);
  return clock;
}

// Zero unless this thread is inside fork.
[[gnu::tls_model("initial-exec")]] constinit thread_local clockid_t clock_before_fork = 0;

void free_inherited_seats() {
  if (std::exchange(clock_before_fork, 0) == 0) return;
  for (Seat& seat : seats) {
    if (seat.word.load(kRelaxed) != 0) seat.word.store(0, kRelaxed);
  }
}

}  // namespace

bool free_seats_at_each_fork() {
  // own_cpu_clock() would crash with a pthread_self that the program defines itself.
  if (!are_in_glibc({reinterpret_cast<const void*>(pthread_self)})) return false;
  return __register_atfork([] { clock_before_fork = own_cpu_clock(); },
                           [] { clock_before_fork = 0; }, free_inherited_seats, nullptr) == 0;
}

void free_seats_if_forked() {
  if (clock_before_fork != 0 && clock_before_fork != own_cpu_clock()) free_inherited_seats();
}

}  // namespace parklot::internal::preload
