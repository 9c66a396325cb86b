// The index: threads read files and count their words in a hash table with a lock in every bucket.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_WORD_INDEX_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_WORD_INDEX_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <forward_list>
#include <functional>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "tools/demo_program/bounded_queue.h"
#include "tools/demo_program/files.h"
#include "tools/demo_program/locks.h"
#include "tools/demo_program/timed_threads.h"

namespace demo {

// A hash table with a lock in every bucket.
class WordIndex {
 public:
  struct Entry {
    std::string word;
    std::uint64_t count;
  };
  struct Bucket {
    locks::mutex mutex;
    std::forward_list<Entry> entries;
  };
  static constexpr std::size_t kBuckets = 65'536;

  void add(std::string_view word) {
    Bucket& bucket = buckets_[std::hash<std::string_view>{}(word) % kBuckets];
    const std::lock_guard lock(bucket.mutex);
    for (Entry& entry : bucket.entries) {
      if (entry.word == word) {
        ++entry.count;
        return;
      }
    }
    bucket.entries.push_front({std::string(word), 1});
  }

  // Most frequent first, then alphabetical, so that the order does not depend on the schedule.
  std::vector<Entry> sorted() {
    std::vector<Entry> all;
    for (Bucket& bucket : buckets_) {
      const std::lock_guard lock(bucket.mutex);
      all.insert(all.end(), bucket.entries.begin(), bucket.entries.end());
    }
    std::sort(all.begin(), all.end(), [](const Entry& a, const Entry& b) {
      return std::tie(b.count, a.word) < std::tie(a.count, b.word);
    });
    return all;
  }

 private:
  std::vector<Bucket> buckets_{kBuckets};
};

// Counts the words of `files`, `passes` times over. One more thread hands the files out. The time
// is followed by "FILES LOCKS LOCK_BYTES", and the result is "COUNT WORD" lines, most frequent
// first. Throws ReadError.
inline void run_index(const std::vector<fs::path>& files, std::uint64_t passes, std::size_t threads,
                      std::ostream& out) {
  WordIndex index;
  BoundedQueue<const fs::path*> queue(/*producers=*/1);
  locks::once_flag failed;
  std::exception_ptr first_error;

  const auto hand_out_files = [&] {
    for (std::uint64_t pass = 0; pass < passes; ++pass) {
      for (const fs::path& file : files) queue.push(&file);
    }
    queue.finish();
  };
  const auto count_words = [&] {
    while (const std::optional<const fs::path*> file = queue.pop()) {
      try {
        for_each_word(**file, [&](std::string_view word) {
          index.add(word);
          return true;
        });
      } catch (const ReadError&) {
        locks::call_once(failed, [&] { first_error = std::current_exception(); });
      }
    }
  };

  const auto microseconds = time_threads(
      threads + 1, [&](std::size_t thread) { thread == 0 ? hand_out_files() : count_words(); });
  if (first_error) std::rethrow_exception(first_error);
  out << microseconds << ' ' << files.size() << ' ' << WordIndex::kBuckets << ' '
      << WordIndex::kBuckets * sizeof(locks::mutex) << '\n';
  for (const auto& [word, count] : index.sorted()) out << count << ' ' << word << '\n';
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_WORD_INDEX_H_
