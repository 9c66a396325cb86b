// Correct as it stands. With PARKLOT_MISTAKES, -Wthread-safety must give exactly the warnings that
// are written below, which Clang's -verify checks.
#include <chrono>
#include <vector>

#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/scoped_lock.h"
#include "parklot/primitives/std.h"
#include "parklot/primitives/upgrade_lock.h"

template <typename Lock>
struct Account {
  void scoped(parklot::CondvarAny& funded) {
    parklot::ScopedLock<Lock> guard(lock);
    while (balance == 0) funded.wait(guard);
  }

  void by_hand() {
    lock.lock();
    ++balance;
    lock.unlock();
  }

  void tried() {
    if (lock.try_lock()) deposit_and_unlock();
    if (lock.try_lock_for(std::chrono::seconds(1))) deposit_and_unlock();
    if (lock.try_lock_until(parklot::Deadline::never())) deposit_and_unlock();
  }

  void deposit_and_unlock() PARKLOT_RELEASE(lock) {
    ++balance;
    lock.unlock();
  }

  void asserted() {
    lock.assert_held();
    ++balance;
  }

  void excluded() PARKLOT_EXCLUDES(lock) { by_hand(); }

#ifdef PARKLOT_MISTAKES
  // Each comes once for each of the five lock types.
  void not_excluded() {
    const parklot::ScopedLock<Lock> guard(lock);
    excluded();  // expected-warning 5 {{while mutex 'lock' is held}}
  }

  void unguarded() {
    ++balance;  // expected-warning 5 {{requires holding mutex 'lock'}}
  }

  void after_a_failed_try() {
    if (lock.try_lock()) {
      lock.unlock();
    } else {
      ++balance;  // expected-warning 5 {{requires holding mutex 'lock'}}
    }
  }

  void not_held() {
    lock.unlock();  // expected-warning 5 {{releasing mutex 'lock' that was not held}}
  }
#endif

  Lock lock;
  int balance PARKLOT_GUARDED_BY(lock) = 0;
};

template struct Account<parklot::Mutex>;
template struct Account<parklot::FairMutex>;
template struct Account<parklot::RecursiveMutex>;
template struct Account<parklot::timed_mutex>;
template struct Account<parklot::recursive_timed_mutex>;

void hand_off(Account<parklot::Mutex>& account, parklot::Condvar& funded) {
  account.lock.lock();
  account.lock.bump();
  ++account.balance;
  account.lock.unlock_fair();

  parklot::ScopedLock<parklot::Mutex> guard(account.lock);
  while (account.balance == 0) funded.wait(guard);
}

void withdraw(Account<parklot::Mutex>& account) {
  const auto is_funded = [&]() PARKLOT_REQUIRES(account.lock) { return account.balance != 0; };
  account.lock.lock_when(is_funded);
  account.deposit_and_unlock();
  if (account.lock.lock_when_for(is_funded, std::chrono::seconds(1))) account.deposit_and_unlock();
#ifdef PARKLOT_MISTAKES
  account.lock.await(is_funded);  // expected-warning {{requires holding mutex 'account.lock'}}
#endif
}

int sum(parklot::Guarded<std::vector<int>>& numbers, parklot::Guarded<int, parklot::RwLock>& one) {
  int total = *one.read() + numbers.lock()->front();
  for (const int number : numbers.lock()) total += number;
#ifdef PARKLOT_MISTAKES
  // expected-warning@+1 {{will be destroyed}}
  for (const int number : *numbers.lock()) total += number;
  const int& dangling = *one.read();  // expected-warning {{will be destroyed}}
  total += dangling;
#endif
  return total;
}

int read(parklot::Guarded<int>& value) { return *value.lock(); }

int try_read(parklot::Guarded<int>& value) {
  const auto guard = value.try_lock();
  return guard ? *guard : 0;
}

int read(parklot::Guarded<int, parklot::RwLock>& value) { return *value.read(); }

struct Table {
  int scoped() {
    const parklot::SharedScopedLock<parklot::RwLock> guard(lock);
    return size;
  }

  int asserted() {
    lock.assert_read_held();
    return size;
  }

  void upgraded() {
    parklot::UpgradeLock guard(lock);
    if (size != 0) return;
    guard.upgrade();
    ++size;
  }

  int through_every_mode() {
    lock.lock_upgrade();
    lock.unlock_upgrade_and_lock();
    ++size;
    lock.unlock_and_lock_upgrade();
    lock.unlock_upgrade_and_lock_shared();
    return read_and_unlock();
  }

  void tried() {
    if (lock.try_lock_shared()) read_and_unlock();
    if (lock.try_lock_shared_for(std::chrono::seconds(1))) read_and_unlock();
    if (lock.try_lock_shared_recursive()) read_and_unlock();
    if (lock.try_lock_upgrade()) lock.unlock_upgrade();
    if (lock.try_lock()) lock.unlock_fair();
  }

  int read_and_unlock() PARKLOT_RELEASE_SHARED(lock) {
    const int seen = size;
    lock.unlock_shared();
    return seen;
  }

#ifdef PARKLOT_MISTAKES
  int unguarded() {
    return size;  // expected-warning {{requires holding mutex 'lock'}}
  }

  void writes_as_a_reader() {
    const parklot::SharedScopedLock<parklot::RwLock> guard(lock);
    size = 1;  // expected-warning {{requires holding mutex 'lock' exclusively}}
  }

  void writes_after_a_downgrade() {
    lock.lock();
    lock.unlock_and_lock_shared();
    size = 1;       // expected-warning {{requires holding mutex 'lock' exclusively}}
    lock.unlock();  // expected-warning {{using exclusive access, expected shared access}}
  }
#endif

  parklot::RwLock lock;
  int size PARKLOT_GUARDED_BY(lock) = 0;
};
