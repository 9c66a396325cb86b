// The model's own tests: it must find each kind of fault, and accept the corrected program.
#include <array>
#include <atomic>
#include <cstdint>
#include <memory>

#include "parklot/platform/internal/os.h"
#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

// Without the random search, so that the bounded one is what is tested.
constexpr Plan kSmall{.oddities = 2, .random = 0};

template <std::memory_order kStore, std::memory_order kLoad>
struct Publishes {
  Plain<int> data{0};
  Atomic<bool> ready{false};
  void run(int thread) {
    if (thread == 0) {
      data = 1;
      ready.store(true, kStore);
    } else if (ready.load(kLoad)) {
      check(data == 1, "the data is missing");
    }
  }
};
const Case<Publishes<kRelease, kAcquire>> publishes("publishes", kSmall);
const Case<Publishes<kRelaxed, kAcquire>> no_release("no_release", kSmall, Expect::kFailure);
const Case<Publishes<kRelease, kRelaxed>> no_acquire("no_acquire", kSmall, Expect::kFailure);

template <std::memory_order kStore, std::memory_order kLoad, bool kFences>
struct StoreBuffers {
  std::unique_ptr<Atomic<std::int16_t>[]> flags{new Atomic<std::int16_t>[2]{-1, -1}};
  int unseen = 0;
  void run(int thread) {
    flags[thread].store(1, kStore);
    if (kFences && thread == 0) internal::process_fence();
    if (flags[1 - thread].load(kLoad) == -1) ++unseen;
  }
  ~StoreBuffers() { check(unseen < 2, "each thread missed the other's store"); }
};
const Case<StoreBuffers<kSeqCst, kSeqCst, false>> seq_cst("seq_cst", kSmall);
const Case<StoreBuffers<kRelaxed, kRelaxed, true>> fenced("process_fence", kSmall);
const Case<StoreBuffers<kRelease, kAcquire, false>> unfenced("no_fence", kSmall, Expect::kFailure);

struct StaleFailure {
  Atomic<std::uint64_t> word{0};
  Atomic<bool> stored{false};
  void run(int thread) {
    std::uint64_t expected = 1;
    if (thread == 0) {
      word.fetch_or(1, kRelaxed);
      stored.store(true, kRelaxed);
    } else if (stored.load(kRelaxed)) {
      check(word.compare_exchange_strong(expected, 2, kRelaxed), "the failure read an old value");
    }
  }
};
const Case<StaleFailure> stale_failure("stale_compare_exchange", kSmall, Expect::kFailure);

struct RacyWords {
  std::array<std::uint32_t, 2> words{7, 7};
  void run(int thread) {
    if (thread == 0) {
      for (auto& word : words) internal::store_racy<std::uint32_t>(&word, 8);
    } else {
      const auto second = internal::load_racy<std::uint32_t>(&words[1]);
      check(second >= 7 && internal::load_racy<std::uint32_t>(&words[0]) >= second, "out of order");
    }
  }
};
const Case<RacyWords> racy_words("racy_words", kSmall);

struct TouchesFreed {
  Atomic<int>* word = new Atomic<int>{0};
  void run(int thread) {
    if (thread == 0) {
      word->store(1, kRelease);
      word->load(kRelaxed);
    } else if (word->load(kAcquire) == 1) {
      delete word;
    }
  }
};
const Case<TouchesFreed> touches_freed("touches_freed", kSmall, Expect::kFailure);

struct LosesWake {
  Atomic<std::uint32_t> word{0};
  void run(int thread) {
    if (thread == 0) {
      internal::wake_one(&word);
      word.store(1, kRelease);
    } else {
      internal::sleep_on(word, 0, {});
    }
  }
};
const Case<LosesWake> loses_wake("loses_wake", kSmall, Expect::kFailure);
const Case<LosesWake> at_random("loses_wake_at_random", {.exhaustive = false}, Expect::kFailure);

}  // namespace
}  // namespace parklot::model
