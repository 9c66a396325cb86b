#include "tools/benchmarks/containers.h"

#include <list>
#include <map>
#include <queue>
#include <set>
#include <unordered_map>

namespace parklot::bench {
namespace {

// The seed of the first contents. No thread has it, so none repeats the keys that were put in.
constexpr std::uint32_t kFillSeed = UINT32_MAX;

// Erases a random key if it is there, and inserts it if not. Half of the keys are there.
template <typename Map>
class Table final : public Container {
 public:
  explicit Table(std::uint32_t size) : keys_(2 * size) {
    Random random(kFillSeed);
    while (map_.size() < size) map_.try_emplace(random.below(keys_));
  }

  void update(Random& random) override {
    const auto [entry, is_new] = map_.try_emplace(random.below(keys_));
    if (!is_new) map_.erase(entry);
  }

 private:
  std::uint32_t keys_;
  Map map_;
};

// Fires the earliest timer, and sets another for a random time after it.
class TimerSet final : public Container {
 public:
  explicit TimerSet(std::uint32_t size) {
    Random random(kFillSeed);
    while (deadlines_.size() < size) deadlines_.insert(random.below(kLongestDelay));
  }

  void update(Random& random) override {
    const std::uint64_t now = *deadlines_.begin();
    deadlines_.erase(deadlines_.begin());
    deadlines_.insert(now + random.below(kLongestDelay));
  }

 private:
  static constexpr std::uint32_t kLongestDelay = 1'000'000;

  std::multiset<std::uint64_t> deadlines_;
};

// Looks up a random key and moves it to the front. One look-up in five misses, and evicts the key
// that was used least recently.
class LruList final : public Container {
 public:
  explicit LruList(std::uint32_t size) : keys_(size + size / 4) {
    for (std::uint32_t key = 0; key < size; ++key) add(key);
  }

  void update(Random& random) override {
    const std::uint32_t key = random.below(keys_);
    if (const auto found = index_.find(key); found != index_.end()) {
      order_.splice(order_.begin(), order_, found->second);
      return;
    }
    index_.erase(order_.back());
    order_.pop_back();
    add(key);
  }

 private:
  void add(std::uint32_t key) { index_.emplace(key, order_.insert(order_.begin(), key)); }

  std::uint32_t keys_;
  std::list<std::uint32_t> order_;
  std::unordered_map<std::uint32_t, std::list<std::uint32_t>::iterator> index_;
};

// Takes the most urgent job, and adds one that is less urgent by a random amount.
class Heap final : public Container {
 public:
  explicit Heap(std::uint32_t size) {
    Random random(kFillSeed);
    while (jobs_.size() < size) jobs_.push(random.below(kSpread));
  }

  void update(Random& random) override {
    const std::int64_t top = jobs_.top();
    jobs_.pop();
    jobs_.push(top - random.below(kSpread));
  }

 private:
  static constexpr std::uint32_t kSpread = 1'000'000;

  std::priority_queue<std::int64_t> jobs_;
};

// Records a few samples, each in a random bin and in the running sum.
class Histogram final : public Container {
 public:
  explicit Histogram(std::uint32_t size) : bins_(size) {}

  void update(Random& random) override {
    for (int i = 0; i < kSamples; ++i) {
      const std::uint32_t sample = random.below(static_cast<std::uint32_t>(bins_.size()));
      ++bins_[sample];
      sum_ += sample;
    }
  }

 private:
  static constexpr int kSamples = 8;

  std::vector<std::uint64_t> bins_;
  std::uint64_t sum_ = 0;
};

template <typename Kind>
std::unique_ptr<Container> make(std::uint32_t size) {
  return std::make_unique<Kind>(size);
}

}  // namespace

std::vector<ContainerKind> container_kinds() {
  return {{"map", make<Table<std::map<std::uint32_t, std::uint64_t>>>},
          {"timers", make<TimerSet>},
          {"lru", make<LruList>},
          {"heap", make<Heap>},
          {"histogram", make<Histogram>},
          {"hash-map", make<Table<std::unordered_map<std::uint32_t, std::uint64_t>>>}};
}

}  // namespace parklot::bench
