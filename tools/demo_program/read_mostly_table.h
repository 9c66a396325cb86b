// The table: every thread reads one hash table behind one shared_mutex, and now and then writes it.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_READ_MOSTLY_TABLE_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_READ_MOSTLY_TABLE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <ostream>
#include <string_view>
#include <unordered_map>

#include "tools/demo_program/checksum.h"
#include "tools/demo_program/locks.h"
#include "tools/demo_program/timed_threads.h"
#include "tools/demo_program/word_stream.h"

namespace demo {

// Maps each word to its fingerprint, which is stored as the difference of two numbers. A write adds
// one to both. So a read gives the same value before and after a write, and a wrong one during it.
class ReadMostlyTable {
 public:
  explicit ReadMostlyTable(const WordStream& words) {
    for (std::size_t i = 0; i < words.words_held(); ++i) {
      const auto [entry, is_new] = entries_.try_emplace(words.word(i));
      if (is_new) entry->second.fingerprint_plus_writes = fingerprint(entry->first);
    }
  }

  std::uint64_t read(std::string_view word) const {
    const std::shared_lock lock(mutex_);
    const Entry& entry = entries_.at(word);
    return entry.fingerprint_plus_writes - entry.writes;
  }

  void write(std::string_view word) {
    const std::lock_guard lock(mutex_);
    Entry& entry = entries_.at(word);
    ++entry.fingerprint_plus_writes;
    ++entry.writes;
  }

  // Call it after joining the threads.
  std::uint64_t writes() const {
    std::uint64_t total = 0;
    for (const auto& [word, entry] : entries_) total += entry.writes;
    return total;
  }

 private:
  struct Entry {
    std::uint64_t fingerprint_plus_writes = 0;
    std::uint64_t writes = 0;
  };

  // Aligned so that a reader's write to the lock does not evict the map's fields from other CPUs.
  alignas(128) mutable locks::shared_mutex mutex_;
  alignas(128) std::unordered_map<std::string_view, Entry> entries_;
};

inline void run_table(const WordStream& words, std::size_t threads, std::ostream& out) {
  constexpr std::uint64_t kWordsPerWrite = 100;
  ReadMostlyTable table(words);
  std::atomic<std::uint64_t> checksum = 0;
  const auto microseconds = time_threads(threads, [&](std::size_t thread) {
    std::uint64_t sum = 0;
    words.for_each_in_share(thread, threads, [&](std::uint64_t position, std::string_view word) {
      if ((position + 1) % kWordsPerWrite == 0) {
        table.write(word);
      } else {
        sum += checksum_term(position, table.read(word));
      }
    });
    checksum += sum;
  });
  out << microseconds << '\n' << table.writes() << " writes, checksum " << checksum << '\n';
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_READ_MOSTLY_TABLE_H_
