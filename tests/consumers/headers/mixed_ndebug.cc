// Compiled twice, with and without NDEBUG, into one program whose halves share their locks.
#include <cstdio>
#include <mutex>
#include <thread>

#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/recursive_mutex.h"

constexpr int kRounds = 2000;

struct Shared {
  parklot::Guarded<int> turn;
  parklot::Condvar turned;
  parklot::Guarded<int, parklot::FairMutex> fair;
  parklot::Guarded<int, parklot::RecursiveMutex> recursive;
};

static void play(Shared& shared, int side) {
  for (int i = 0; i < kRounds; ++i) {
    ++*shared.fair.lock();
    ++*shared.recursive.lock();
    auto turn = shared.turn.lock();
    shared.turned.wait(turn, [&] { return *turn % 2 == side; });
    ++*turn;
    shared.turned.notify_one();
  }
}

void release_half(Shared& shared);

#ifdef NDEBUG
void release_half(Shared& shared) { play(shared, 1); }
#else
int main() {
  Shared shared;
  std::thread other([&] { release_half(shared); });
  play(shared, 0);
  other.join();
  for (const int count : {*shared.turn.lock(), *shared.fair.lock(), *shared.recursive.lock()}) {
    if (count != 2 * kRounds) {
      std::printf("counted %d, not %d\n", count, 2 * kRounds);
      return 1;
    }
  }
}
#endif
