// Runs one part of the demo on the words of the files under a folder.
//
//   PROGRAM index|cache|pipeline|table FOLDER THREADS SIZE
//
// SIZE is the amount of work: passes over the files for the index, and words for the other parts.
// The first line of output starts with the time in microseconds. The other lines are the result,
// which depends on neither the locks, the number of threads nor the schedule.

#include <charconv>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <string_view>
#include <vector>

#include "tools/demo_program/cache.h"
#include "tools/demo_program/files.h"
#include "tools/demo_program/pipeline.h"
#include "tools/demo_program/read_mostly_table.h"
#include "tools/demo_program/word_index.h"
#include "tools/demo_program/word_stream.h"

namespace {

// Returns 0 for anything but a number from 1 to `max`.
std::uint64_t parse_count(std::string_view text, std::uint64_t max) {
  std::uint64_t count = 0;
  const char* const begin = text.data();
  const char* const end = begin + text.size();
  return std::from_chars(begin, end, count).ptr == end && count <= max ? count : 0;
}

int usage() {
  std::cerr << "usage: PROGRAM index|cache|pipeline|table FOLDER THREADS SIZE"
               "   (1 to 1024 threads)\n";
  return 2;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) return usage();
  const std::string_view part = argv[1];
  const auto threads = static_cast<std::size_t>(parse_count(argv[3], 1024));
  const std::uint64_t size = parse_count(argv[4], 1'000'000'000'000);
  if (threads == 0 || size == 0) return usage();

  try {
    const std::vector<demo::fs::path> files = demo::list_files(argv[2]);
    if (part == "index") {
      demo::run_index(files, size, threads, std::cout);
    } else if (part == "cache") {
      demo::run_cache(demo::WordStream(files, size), threads, std::cout);
    } else if (part == "pipeline") {
      demo::run_pipeline(demo::WordStream(files, size), threads, std::cout);
    } else if (part == "table") {
      demo::run_table(demo::WordStream(files, size), threads, std::cout);
    } else {
      return usage();
    }
  } catch (const demo::ReadError& error) {
    std::cerr << "demo: " << error.what() << '\n';
    return 1;
  }
  return std::cout.flush() ? 0 : 1;
}
