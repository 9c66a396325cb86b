// For plugin_host.cc. With RTLD_DEEPBIND its inline calls go straight to glibc, and those that are
// in libstdc++ go to the preload.
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

extern "C" int play_with_own_locks() {
  std::mutex mutex;
  std::condition_variable changed;
  int turn = 0;
  const auto play = [&](int side) {
    for (int round = 0; round < 1'000; ++round) {
      std::unique_lock lock(mutex);
      const auto is_ours = [&] { return turn % 2 == side; };
      if (side == 0 || !changed.wait_for(lock, std::chrono::hours(1), is_ours)) {
        changed.wait(lock, is_ours);
      }
      ++turn;
      changed.notify_one();
    }
  };
  std::thread other(play, 1);
  play(0);
  other.join();
  return turn;
}

extern "C" bool try_the_hosts_lock(std::mutex& mutex) { return mutex.try_lock(); }
