// Readers of a 32-byte value beside a writer that stores it every 100 us.
#define _LGPL_SOURCE  // Has liburcu's read side inlined.
#include <ck_sequence.h>
#include <urcu/urcu-memb.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

#include "parklot/primitives/pair_lock.h"
#include "parklot/primitives/seq_lock.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// Four equal words.
struct Value {
  std::uint64_t a, b, c, d;

  [[nodiscard]] bool is_whole() const { return ((a ^ b) | (c ^ d) | (a ^ c)) == 0; }
};

struct OurSeqLock {
  SeqLock<Value> lock;
  Value read() const { return lock.read(); }
  void store(const Value& value) { lock.store(value); }
};

struct OurPairLock {
  PairLock<Value> lock;
  Value read() const { return *lock.read(); }
  void store(const Value& value) { lock.store(value); }
};

struct StdShared {
  std::shared_mutex mutex;
  Value current{};
  Value read() {
    const std::shared_lock lock(mutex);
    return current;
  }
  void store(const Value& value) {
    const std::lock_guard lock(mutex);
    current = value;
  }
};

struct CkSequence {
  ck_sequence_t sequence{};
  Value current{};
  Value read() const {
    for (;;) {
      const unsigned version = ck_sequence_read_begin(&sequence);
      const Value value = current;
      if (!ck_sequence_read_retry(&sequence, version)) return value;
    }
  }
  void store(const Value& value) {
    ck_sequence_write_begin(&sequence);
    current = value;
    ck_sequence_write_end(&sequence);
  }
};

struct Urcu {
  struct Reader {
    Reader() { urcu_memb_register_thread(); }
    Reader(const Reader&) = delete;
    ~Reader() { urcu_memb_unregister_thread(); }
  };

  std::array<Value, 2> values{};
  std::atomic<Value*> current = values.data();
  Value read() const {
    urcu_memb_read_lock();
    const Value value = *current.load(std::memory_order_acquire);
    urcu_memb_read_unlock();
    return value;
  }
  void store(const Value& value) {
    Value* next = &values[current == values.data() ? 1 : 0];
    *next = value;
    current = next;
    urcu_memb_synchronize_rcu();
  }
};

template <typename Holder>
class SnapshotSubject : public Subject {
 public:
  explicit SnapshotSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    if (worker.index == 0) {
      write(worker);
    } else if constexpr (requires { typename Holder::Reader; }) {
      const typename Holder::Reader registration;
      read(worker);
    } else {
      read(worker);
    }
  }

  std::uint64_t tally() override { return whole_reads_; }

 private:
  void write(const Worker& worker) {
    auto next = std::chrono::steady_clock::now();
    for (std::uint64_t i = 0; worker.running(); ++i) {
      holder_.store({i, i, i, i});
      next += std::chrono::microseconds(100);
      std::this_thread::sleep_until(next);
    }
  }

  void read(Worker& worker) {
    std::uint64_t operations = 0;
    for (; worker.running(); ++operations) {
      if (!holder_.read().is_whole()) [[unlikely]] {
        --whole_reads_;
      }
    }
    whole_reads_ += worker.operations = operations;
  }

  alignas(128) Holder holder_;
  alignas(128) std::atomic<std::uint64_t> whole_reads_ = 0;
};

}  // namespace

void add_snapshot_rows(std::vector<Row>& rows) {
  const Load load{.threads = 3};
  const Contender shared = contender<SnapshotSubject<StdShared>>("std");
  const Contender pair = contender<SnapshotSubject<OurPairLock>>("parklot");
  rows.push_back({"seqlock/two-readers",
                  load,
                  {contender<SnapshotSubject<OurSeqLock>>("parklot"), shared,
                   contender<SnapshotSubject<CkSequence>>("ck_sequence")},
                  {{20, "std"}, {1, "ck_sequence"}}});
  rows.push_back({.name = "pairlock/two-readers",
                  .load = load,
                  .contenders = {pair, shared, contender<SnapshotSubject<Urcu>>("liburcu")},
                  .goals = {{4}},
                  .guests = 1});
  rows.push_back(scaling_row("pairlock/scaling", load, pair, 1.7));
}

}  // namespace parklot::bench
