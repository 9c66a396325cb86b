// Counts the words of every file under a folder, on several threads.
//
//   word_index FOLDER THREADS
//
// The first line of output is "FILES MICROSECONDS LOCKS LOCK_BYTES TABLE_BYTES". The index follows,
// as "COUNT WORD" lines, most frequent first. A word is a run of ASCII letters, digits and _.

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <filesystem>
#include <forward_list>
#include <functional>
#include <iostream>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

// The only difference between the two programs.
#ifdef WORD_INDEX_WITH_PARKLOT
#include "parklot/primitives/std.h"
namespace locks = parklot;
#else
#include <condition_variable>
namespace locks = std;
#endif

namespace {

namespace fs = std::filesystem;

// A bounded queue of the files still to be read.
class WorkQueue {
 public:
  void push(fs::path file) {
    std::unique_lock lock(mutex_);
    not_full_.wait(lock, [&] { return files_.size() < kCapacity; });
    files_.push_back(std::move(file));
    not_empty_.notify_one();
  }

  // Returns nullopt once the queue is closed and empty.
  std::optional<fs::path> pop() {
    std::unique_lock lock(mutex_);
    not_empty_.wait(lock, [&] { return closed_ || !files_.empty(); });
    if (files_.empty()) return std::nullopt;
    fs::path file = std::move(files_.front());
    files_.pop_front();
    not_full_.notify_one();
    return file;
  }

  void close() {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    not_empty_.notify_all();
  }

 private:
  static constexpr std::size_t kCapacity = 64;

  locks::mutex mutex_;
  locks::condition_variable not_empty_;
  locks::condition_variable not_full_;
  std::deque<fs::path> files_;
  bool closed_ = false;
};

// A hash table with a lock in every bucket.
class WordTable {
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

// Keeps the first failure that any thread meets.
class FirstError {
 public:
  void report(const fs::path& path, std::error_code error) {
    locks::call_once(once_,
                     [&] { message_ = "cannot read " + path.string() + ": " + error.message(); });
  }

  // Empty if nothing failed. Call it after joining the threads.
  const std::string& message() const { return message_; }

 private:
  locks::once_flag once_;
  std::string message_;
};

bool is_word_character(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_';
}

std::error_code index_file(const fs::path& path, WordTable& table) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.string().c_str(), "rb"));
  if (!file) return {errno, std::generic_category()};

  char block[16'384];
  std::string word;  // Outlives a block, since a word may straddle two.
  std::size_t size = 0;
  do {
    size = std::fread(block, 1, sizeof block, file.get());
    if (std::ferror(file.get())) return {errno, std::generic_category()};
    for (const char c : std::string_view(block, size)) {
      if (is_word_character(c)) {
        word.push_back(c);
      } else if (!word.empty()) {
        table.add(word);
        word.clear();
      }
    }
  } while (size == sizeof block);
  if (!word.empty()) table.add(word);
  return {};
}

// Queues the regular files under `folder` and returns how many. Symbolic links are not followed,
// so nothing is counted twice and a cycle does no harm.
std::size_t queue_files(const fs::path& folder, WorkQueue& queue, FirstError& first_error) {
  std::size_t files = 0;
  std::error_code error;
  for (fs::directory_iterator it(folder, error), end; !error && it != end; it.increment(error)) {
    const fs::file_status status = it->symlink_status(error);
    if (error) break;
    if (fs::is_directory(status)) {
      files += queue_files(it->path(), queue, first_error);
    } else if (fs::is_regular_file(status)) {
      queue.push(it->path());
      ++files;
    }
  }
  if (error) first_error.report(folder, error);
  return files;
}

// Returns 0 for anything but a number in range.
std::size_t parse_thread_count(const std::string& text) {
  std::size_t count = 0;
  const char* const end = text.data() + text.size();
  return std::from_chars(text.data(), end, count).ptr == end && count <= 1024 ? count : 0;
}

}  // namespace

int main(int argc, char** argv) {
  const std::size_t thread_count = argc == 3 ? parse_thread_count(argv[2]) : 0;
  if (thread_count == 0) {
    std::cerr << "usage: word_index FOLDER THREADS   (1 to 1024 threads)\n";
    return 2;
  }

  const auto start = std::chrono::steady_clock::now();
  WordTable table;
  WorkQueue queue;
  FirstError first_error;
  std::vector<std::thread> workers(thread_count);
  for (std::thread& worker : workers) {
    worker = std::thread([&] {
      while (const std::optional<fs::path> file = queue.pop()) {
        if (const auto error = index_file(*file, table)) first_error.report(*file, error);
      }
    });
  }
  const std::size_t files = queue_files(argv[1], queue, first_error);
  queue.close();
  for (std::thread& worker : workers) worker.join();
  const auto elapsed = std::chrono::steady_clock::now() - start;

  if (!first_error.message().empty()) {
    std::cerr << "word_index: " << first_error.message() << '\n';
    return 1;
  }
  std::cout << files << ' ' << elapsed / std::chrono::microseconds(1) << ' ' << WordTable::kBuckets
            << ' ' << WordTable::kBuckets * sizeof(locks::mutex) << ' '
            << WordTable::kBuckets * sizeof(WordTable::Bucket) << '\n';
  for (const auto& [word, count] : table.sorted()) std::cout << count << ' ' << word << '\n';
  return std::cout.flush() ? 0 : 1;
}
