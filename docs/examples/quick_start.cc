#include <mutex>
#include <thread>
#include <vector>

#include "parklot/primitives/mutex.h"

int main() {
  parklot::Mutex mutex;  // One byte.
  int total = 0;
  std::vector<std::jthread> threads(8);
  for (auto& thread : threads) {
    thread = std::jthread([&] {
      const std::lock_guard lock(mutex);
      ++total;
    });
  }
  threads.clear();
  return total == 8 ? 0 : 1;
}
