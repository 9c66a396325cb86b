// The program that ../footprint measures, and that measures its own memory.
#include <sys/mman.h>
#include <unistd.h>

#include <cstddef>
#include <cstdint>
#include <fstream>
#include <iostream>
#include <mutex>
#include <vector>

#include "parklot/parking/internal/lot/table.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/mutex.h"

extern "C" {

void bare_site(int& count) { ++count; }

void parklot_site(parklot::Mutex& mutex, int& count) {
  const std::lock_guard lock(mutex);
  ++count;
}

void std_site(std::mutex& mutex, int& count) {
  const std::lock_guard lock(mutex);
  ++count;
}
}

namespace {

const auto kPage = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));

std::size_t resident_bytes() {
  std::size_t total = 0;
  std::size_t resident = 0;
  std::ifstream("/proc/self/statm") >> total >> resident;
  return resident * kPage;
}

template <typename Lock>
std::size_t megabytes_of_ten_million() {
  const std::size_t before = resident_bytes();
  std::vector<Lock> locks(10'000'000);
  for (Lock& lock : locks) const std::lock_guard guard(lock);
  return (resident_bytes() - before + 500'000) / 1'000'000;
}

std::size_t resident_table_kib() {
  const auto start = reinterpret_cast<std::uintptr_t>(&parklot::internal::table());
  const std::size_t length = start % kPage + sizeof(parklot::internal::Table);
  std::vector<unsigned char> pages((length + kPage - 1) / kPage);
  mincore(reinterpret_cast<void*>(start - start % kPage), length, pages.data());
  std::size_t resident = 0;
  for (const unsigned char page : pages) resident += page & 1U;
  return resident * kPage / 1024;
}

}  // namespace

int main() {
  std::cout << "| The table when the program starts, KiB resident | " << resident_table_kib()
            << " | |\n";
  for (const std::vector<char> keys(100'000); const char& key : keys) parklot::unpark_one(&key);
  std::cout << "| The table once every bucket is used, KiB resident | " << resident_table_kib()
            << " | |\n";
  std::cout << "| Ten million locks, MB resident | " << megabytes_of_ten_million<parklot::Mutex>()
            << " | " << megabytes_of_ten_million<std::mutex>() << " |\n";
}
