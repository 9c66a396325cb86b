// Two transfers lock the same accounts in opposite orders. Needs the checked build.
#include <pthread.h>

#include <chrono>
#include <cstdlib>
#include <iostream>
#include <mutex>
#include <thread>

#include "parklot/parking/diagnostics.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/mutex.h"

struct Account {
  parklot::Mutex mutex;
  int balance = 100;
};

Account alice, bob;
parklot::Latch both_have_one(2);  // Makes the unlucky timing certain.

[[gnu::noinline]] void transfer(Account& from, Account& to, int amount) {
  const std::lock_guard first(from.mutex);
  both_have_one.arrive_and_wait();
  const std::lock_guard second(to.mutex);
  from.balance -= amount;
  to.balance += amount;
}

[[gnu::noinline]] void pay_rent() {
  transfer(alice, bob, 30);
  std::cout << "paid\n";
}

[[gnu::noinline]] void refund() {
  transfer(bob, alice, 5);
  std::cout << "refunded\n";
}

int main() {
  const parklot::DeadlockWatchdog watchdog(std::chrono::milliseconds(100),
                                           [](const parklot::Deadlock& deadlock) {
                                             std::cerr << deadlock.to_string() << '\n';
                                             std::_Exit(1);
                                           });
  const std::jthread refunds([] {
    pthread_setname_np(pthread_self(), "refunds");
    refund();
  });
  pay_rent();
}
