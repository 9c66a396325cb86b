// SeqCount, SeqLock and PairLock.
#include <cstdint>

#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/seq_count.h"
#include "parklot/primitives/seq_lock.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// ---- SeqCount and SeqLock

struct Twins {
  std::uint64_t first;
  std::uint64_t second;
};

std::uint64_t value_of(Twins twins) {
  check(twins.first == twins.second, "a torn value");
  return twins.first;
}

template <bool kTries>
struct ReadsTwins {
  SeqLock<Twins> lock;
  void run(int thread) {
    if (thread == 0) {
      lock.store({1, 1});
      return lock.store({2, 2});
    }
    const std::uint64_t version = lock.version();
    if (const auto twins = kTries ? lock.try_read(2) : lock.read()) {
      check(value_of(*twins) >= version, "a value older than the version");
    }
  }
};
const Case<ReadsTwins<false>> reads("seq_read", {.preemptions = 3, .random = 5'000});
const Case<ReadsTwins<true>> tries("seq_try_read", {.preemptions = 3, .random = 5'000});

struct Increments {
  SeqLock<Twins> lock;
  void run(int /*thread*/) {
    auto guard = lock.lock_write();
    const std::uint64_t next = value_of(*guard) + 1;
    *guard = {next, next};
  }
  ~Increments() { check(value_of(lock.read()) == 2 && lock.version() == 2, "a write was lost"); }
};
const Case<Increments> increments("seq_two_writers", {.random = 5'000});

// The readers park, or are about to, when the write ends by a store or by an exchange.
struct StalledWriter {
  SeqCount count;
  Plain<int> news{0};
  StalledWriter() { count.write_begin(); }
  void run(int thread) {
    if (thread == 0) {
      news = 1;
      return count.write_end();
    }
    const SeqCount::Sequence sequence = count.read_begin();
    check(news == 1 && count.consistent(sequence), "a read began during a write");
  }
  ~StalledWriter() { check(count.version() == 1, "a waiter's mark changed the count"); }
};
const Case<StalledWriter> stalled("seq_stalled_writer", {.preemptions = 4, .random = 5'000});
const Case<StalledWriter> stalled_hot("seq_stalled_writer_hot", {.threads = 3,
                                                                 .oddities = 0,
                                                                 .random = 5'000,
                                                                 .fence = Fence::kMissing});

// ---- PairLock. The values are plain, so a write beside a read of the same side is a data race.

using Pair = PairLock<Plain<int>>;

enum class Way { kSlot, kCounted };

// A second read finds the thread's slot taken by the first.
Pair::ReadGuard read_by(Way way, const Pair& pair) {
  Pair::ReadGuard first = pair.read();
  if (way == Way::kSlot) return first;
  return pair.read();
}

void increment(Pair& pair) {
  pair.update([](Plain<int>& value) { value = value + 1; });
}

template <Way kWay, int kWrites>
struct ReadsPair {
  Pair pair;
  void run(int thread) {
    if (thread == 0) {
      for (int write = 0; write < kWrites; ++write) increment(pair);
      return;
    }
    const auto guard = read_by(kWay, pair);
    const int value = *guard;
    step();
    check(*guard == value, "the value changed under a read");
  }
  ~ReadsPair() {
    check(*pair.read() == kWrites, "a write was lost");
    for (int side = 0; side < 2; ++side) check(!!pair.try_write(), "a read was left behind");
  }
};
const Case<ReadsPair<Way::kSlot, 3>> slot("pair_slot",
                                          {.preemptions = 3, .random = 5'000, .sets = 0b10});
const Case<ReadsPair<Way::kCounted, 3>> counted("pair_counted", {.random = 5'000});
const Case<ReadsPair<Way::kCounted, 4>> crowd(
    "pair_three_readers", {.threads = 4, .exhaustive = false, .random = 8'000, .sets = 0b0100});

// The writer waits for the old read and not for the fresh one, which lasts to the end.
template <Way kWay, bool kTries>
struct Outlasts {
  Pair pair;
  Pair::ReadGuard old = read_by(kWay, pair);
  Pair::ReadGuard fresh = (increment(pair), read_by(kWay, pair));
  void run(int thread) {
    if (thread == 0) {
      check(*old == 0, "the value changed under a read");
      old.reset();
    } else if (const auto guard = kTries ? pair.try_write() : pair.write()) {
      *guard = 2;
    }
  }
  ~Outlasts() {
    check(*fresh == 1, "the value changed under a read");
    fresh.reset();
    for (int side = 0; side < 2; ++side) check(!!pair.try_write(), "a read was left behind");
  }
};
constexpr Plan kOutlasts{.preemptions = 4, .random = 0};
const Case<Outlasts<Way::kSlot, false>> waits_slot("pair_waits_for_slot", kOutlasts);
const Case<Outlasts<Way::kCounted, false>> waits_count("pair_waits_for_count", kOutlasts);
const Case<Outlasts<Way::kSlot, true>> tries_slot("pair_tries_slot", kOutlasts);
const Case<Outlasts<Way::kCounted, true>> tries_count("pair_tries_count", kOutlasts);

// A read that meets a write and sees its value does not hold up the next write.
struct WritesUnderItsRead {
  Pair pair;
  void run(int thread) {
    if (thread == 0) return increment(pair);
    const auto guard = pair.read();
    if (*guard == 1) increment(pair);
  }
};
const Case<WritesUnderItsRead> under_read("pair_write_under_a_fresh_read",
                                          {.preemptions = 3, .random = 0});

// One writer publishes, and the other looks for the readers of the side that it has left.
struct TwoWriters {
  Pair pair;
  void run(int thread) {
    if (thread != 2) return increment(pair);
    check(*pair.read() <= 2, "a value that nobody wrote");
  }
  ~TwoWriters() { check(*pair.read() == 2, "a write was lost"); }
};
const Case<TwoWriters> writers("pair_two_writers",
                               {.threads = 3, .preemptions = 1, .random = 5'000});

}  // namespace
}  // namespace parklot::model
