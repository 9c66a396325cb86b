// The pipeline: words pass one at a time through three stages, joined by bounded queues.
//
//   sources --> [words] --> hashers --> [fingerprints] --> sinks
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_PIPELINE_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_PIPELINE_H_

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <ostream>
#include <string_view>

#include "tools/demo_program/bounded_queue.h"
#include "tools/demo_program/checksum.h"
#include "tools/demo_program/timed_threads.h"
#include "tools/demo_program/word_stream.h"

namespace demo {

// The stages divide the threads between them. Each needs one, so there are never fewer than three.
inline void run_pipeline(const WordStream& words, std::size_t threads, std::ostream& out) {
  threads = std::max<std::size_t>(threads, 3);
  const std::size_t sources = threads / 3;
  const std::size_t sinks = threads / 3;
  const std::size_t hashers = threads - sources - sinks;

  struct Word {
    std::uint64_t position;
    std::string_view text;
  };
  struct Fingerprint {
    std::uint64_t position;
    std::uint64_t value;
  };
  // Aligned so that the queues share no cache line, whatever the size of their locks.
  alignas(128) BoundedQueue<Word> to_hashers(sources);
  alignas(128) BoundedQueue<Fingerprint> to_sinks(hashers);
  std::atomic<std::uint64_t> delivered = 0;
  std::atomic<std::uint64_t> checksum = 0;

  const auto source = [&](std::size_t share) {
    words.for_each_in_share(share, sources, [&](std::uint64_t position, std::string_view text) {
      to_hashers.push({position, text});
    });
    to_hashers.finish();
  };
  const auto hasher = [&] {
    while (const std::optional<Word> word = to_hashers.pop()) {
      to_sinks.push({word->position, fingerprint(word->text)});
    }
    to_sinks.finish();
  };
  const auto sink = [&] {
    std::uint64_t count = 0;
    std::uint64_t sum = 0;
    while (const std::optional<Fingerprint> item = to_sinks.pop()) {
      ++count;
      sum += checksum_term(item->position, item->value);
    }
    delivered += count;
    checksum += sum;
  };

  const auto microseconds = time_threads(threads, [&](std::size_t thread) {
    if (thread < sources) {
      source(thread);
    } else if (thread < sources + hashers) {
      hasher();
    } else {
      sink();
    }
  });
  out << microseconds << '\n' << delivered << " delivered, checksum " << checksum << '\n';
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_PIPELINE_H_
