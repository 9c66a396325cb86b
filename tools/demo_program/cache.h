// The cache: every thread looks words up in one LRU cache behind one mutex.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_CACHE_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_CACHE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <list>
#include <optional>
#include <ostream>
#include <string_view>
#include <unordered_map>

#include "tools/demo_program/checksum.h"
#include "tools/demo_program/locks.h"
#include "tools/demo_program/timed_threads.h"
#include "tools/demo_program/word_stream.h"

namespace demo {

// The text of the words must outlive the cache.
class LruCache {
 public:
  std::optional<std::uint64_t> find(std::string_view word) {
    const std::lock_guard lock(mutex_);
    ++lookups_;
    const auto found = by_word_.find(word);
    if (found == by_word_.end()) return std::nullopt;
    by_age_.splice(by_age_.begin(), by_age_, found->second);
    return found->second->value;
  }

  void insert(std::string_view word, std::uint64_t value) {
    const std::lock_guard lock(mutex_);
    if (by_word_.contains(word)) return;  // Another thread missed the same word.
    if (by_age_.size() == kCapacity) {
      by_word_.erase(by_age_.back().word);
      by_age_.pop_back();
    }
    by_age_.push_front({word, value});
    by_word_.emplace(word, by_age_.begin());
  }

  // Call these after joining the threads.
  std::uint64_t lookups() const { return lookups_; }
  std::size_t size() const { return by_word_.size(); }

 private:
  struct Entry {
    std::string_view word;
    std::uint64_t value;
  };
  static constexpr std::size_t kCapacity = 1024;

  locks::mutex mutex_;
  std::list<Entry> by_age_;  // The most recently used comes first.
  std::unordered_map<std::string_view, std::list<Entry>::iterator> by_word_;
  std::uint64_t lookups_ = 0;
};

// Which lookups hit depends on the schedule, so the result leaves that out. A hit and a miss give
// the same value.
inline void run_cache(const WordStream& words, std::size_t threads, std::ostream& out) {
  LruCache cache;
  std::atomic<std::uint64_t> checksum = 0;
  const auto microseconds = time_threads(threads, [&](std::size_t thread) {
    std::uint64_t sum = 0;
    words.for_each_in_share(thread, threads, [&](std::uint64_t position, std::string_view word) {
      std::optional<std::uint64_t> value = cache.find(word);
      if (!value) {
        value = fingerprint(word);
        cache.insert(word, *value);
      }
      sum += checksum_term(position, *value);
    });
    checksum += sum;
  });
  out << microseconds << '\n'
      << cache.lookups() << " lookups, " << cache.size() << " entries, checksum " << checksum
      << '\n';
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_CACHE_H_
