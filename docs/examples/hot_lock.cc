// Four clerks share two locks. Nothing here mentions the diagnostics: run it with PARKLOT_PROFILE.
#include <chrono>
#include <iostream>
#include <mutex>
#include <thread>
#include <vector>

#include "parklot/primitives/mutex.h"

using namespace std::chrono_literals;

parklot::Mutex ledger_mutex, log_mutex;
int entries = 0, lines = 0;

// The sleeps stand for writes to a disk.
[[gnu::noinline]] void update_ledger() {
  const std::lock_guard lock(ledger_mutex);
  std::this_thread::sleep_for(400us);
  ++entries;
}

[[gnu::noinline]] void write_log() {
  const std::lock_guard lock(log_mutex);
  std::this_thread::sleep_for(200us);
  ++lines;
}

[[gnu::noinline]] void take_order() {
  update_ledger();
  for (int line = 0; line < 2; ++line) write_log();
  std::this_thread::sleep_for(50us);
}

[[gnu::noinline]] void cancel_order() {
  update_ledger();
  std::this_thread::sleep_for(50us);
}

void clerk() {
  for (int order = 1; order <= 100; ++order) {
    take_order();
    if (order % 3 == 0) cancel_order();
  }
}

int main() {
  std::vector<std::jthread> clerks(4);
  for (std::jthread& thread : clerks) thread = std::jthread(clerk);
  clerks.clear();
  std::cout << entries << " entries, " << lines << " log lines\n";
}
