// Writes or reads a LevelDB from several threads, through the system's unchanged library, which
// comes with no benchmark program. It fails if a value is lost or wrong.
#include <leveldb/db.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <memory>
#include <string>
#include <string_view>

#include "tools/benchmarks/programs/race_threads.h"

namespace {

constexpr std::uint64_t kKeys = 20'000;

void require(const leveldb::Status& status) {
  if (status.ok()) return;
  std::cerr << "leveldb_load: " << status.ToString() << '\n';
  std::_Exit(1);
}

// A prime scatters the keys, and reaches each of them.
std::string key_of(std::uint64_t number) { return std::to_string(number * 7919 % kKeys); }

std::string value_of(const std::string& key) { return key + std::string(100, 'v'); }

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) {
    std::cerr << "usage: leveldb_load NEW_FOLDER write|read THREADS OPERATIONS\n";
    return 2;
  }
  const std::uint64_t threads = std::stoull(argv[3]);
  const std::uint64_t operations = std::stoull(argv[4]);
  leveldb::Options options;
  options.create_if_missing = true;
  leveldb::DB* opened = nullptr;
  require(leveldb::DB::Open(options, argv[1], &opened));
  const std::unique_ptr<leveldb::DB> database(opened);

  const auto write = [&](std::uint64_t number) {
    const std::string key = key_of(number);
    require(database->Put({}, key, value_of(key)));
  };
  const auto read = [&](std::uint64_t number) {
    const std::string key = key_of(number);
    std::string value;
    require(database->Get({}, key, &value));
    if (value != value_of(key)) require(leveldb::Status::Corruption("wrong value", key));
  };
  if (std::string_view(argv[2]) == "write") {
    parklot::programs::race_threads(threads, operations, write);
    for (std::uint64_t number = 0; number < std::min(operations, kKeys); ++number) read(number);
  } else {
    for (std::uint64_t number = 0; number < kKeys; ++number) write(number);
    parklot::programs::race_threads(threads, operations, read);
  }
}
