// Semaphores, latches, barriers and events.
#include <array>
#include <atomic>
#include <barrier>
#include <cstddef>
#include <cstdint>
#include <latch>
#include <optional>
#include <semaphore>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/barrier.h"
#include "absl/synchronization/blocking_counter.h"
#include "absl/synchronization/notification.h"
#include "parklot/primitives/barrier.h"
#include "parklot/primitives/event.h"
#include "parklot/primitives/latch.h"
#include "parklot/primitives/semaphore.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// A semaphore of one permit, used as a lock.
template <typename S>
class PermitSubject : public Subject {
 public:
  explicit PermitSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    std::uint64_t operations = 0;
    for (; worker.running(); ++operations) {
      permit_.acquire();
      ++count_;
      permit_.release();
    }
    worker.operations = operations;
  }

  std::uint64_t tally() override { return count_; }

 private:
  alignas(64) S permit_{1};
  std::uint64_t count_ = 0;
};

// Each kind of signal as something that is sent once and received once.

template <typename S>
struct SemaphoreSignal {
  S semaphore{0};
  void send() { semaphore.release(); }
  void receive() { semaphore.acquire(); }
};

template <typename L>
struct LatchSignal {
  L latch{1};
  void send() { latch.count_down(); }
  void receive() { latch.wait(); }
};

struct AbslCounterSignal {
  absl::BlockingCounter counter{1};
  void send() { counter.DecrementCount(); }
  void receive() { counter.Wait(); }
};

struct EventSignal {
  Event event;
  void send() { event.set(); }
  void receive() const { event.wait(); }
};

struct StdFlagSignal {
  std::atomic<int> flag = 0;
  void send() {
    flag.store(1);
    flag.notify_all();
  }
  void receive() const { flag.wait(0); }
};

struct AbslNotificationSignal {
  absl::Notification notification;
  void send() { notification.Notify(); }
  void receive() const { notification.WaitForNotification(); }
};

// Two threads signal each other in turn. A receiver makes its signal anew a round later, when the
// sender is known to have returned from it.
template <typename Signal>
class RallySubject : public Subject {
 public:
  explicit RallySubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    Side& mine = sides_[worker.index];
    Side& theirs = sides_[worker.index ^ 1U];
    for (std::uint64_t round = 0;; ++round) {
      if (worker.index == 0) {
        if (!worker.running()) last_round_ = round;
        theirs[round % kKept].signal->send();
      }
      mine[round % kKept].signal->receive();
      mine[(round + kKept - 1) % kKept].signal.emplace();
      const bool is_last = last_round_ == round;
      if (worker.index == 1) theirs[round % kKept].signal->send();
      if (!is_last) continue;
      (worker.index == 0 ? worker.operations : answered_) = round + 1;
      return;
    }
  }

  std::uint64_t tally() override { return answered_; }

 private:
  static constexpr std::size_t kKept = 3;
  struct alignas(64) Slot {
    std::optional<Signal> signal{std::in_place};
  };
  using Side = std::array<Slot, kKept>;

  std::array<Side, 2> sides_;
  alignas(64) std::atomic<std::uint64_t> last_round_ = UINT64_MAX;
  std::uint64_t answered_ = 0;
};

// Abseil's barrier serves once, and the thread that it elects disposes of it.
class AbslBarrier {
 public:
  explicit AbslBarrier(std::ptrdiff_t threads) : threads_(static_cast<int>(threads)) {
    for (auto& barrier : barriers_) barrier.emplace(threads_);
  }

  void arrive_and_wait(std::uint64_t phase) {
    auto& barrier = barriers_[phase % barriers_.size()];
    if (barrier->Block()) barrier.emplace(threads_);
  }

 private:
  int threads_;
  std::array<std::optional<absl::Barrier>, 2> barriers_;
};

template <typename B>
class PhaseSubject : public Subject {
 public:
  explicit PhaseSubject(const Load& load) : threads_(load.threads), barrier_(load.threads) {}

  void run(Worker& worker) override {
    std::uint64_t phase = 0;
    for (bool is_last = false; !is_last; ++phase) {
      if (worker.index == 0 && !worker.running()) last_phase_ = phase;
      if constexpr (requires { barrier_.arrive_and_wait(phase); }) {
        barrier_.arrive_and_wait(phase);
      } else {
        barrier_.arrive_and_wait();
      }
      is_last = last_phase_ == phase;
    }
    if (worker.index == 0) worker.operations = phase;
    arrivals_ += phase;
  }

  std::uint64_t tally() override { return arrivals_ / threads_; }

 private:
  std::uint32_t threads_;
  alignas(64) B barrier_;
  alignas(64) std::atomic<std::uint64_t> last_phase_ = UINT64_MAX;
  std::atomic<std::uint64_t> arrivals_ = 0;
};

}  // namespace

void add_signal_rows(std::vector<Row>& rows) {
  using StdSemaphore = std::counting_semaphore<>;
  for (const std::uint32_t threads : {1U, 8U}) {
    rows.push_back({absl::StrCat("semaphore/as-lock/", threads, "t"),
                    {.threads = threads},
                    {contender<PermitSubject<Semaphore>>("parklot"),
                     contender<PermitSubject<StdSemaphore>>("std")},
                    {{1}}});
  }
  const Load two{.threads = 2};
  rows.push_back({"semaphore/round-trip",
                  two,
                  {contender<RallySubject<SemaphoreSignal<Semaphore>>>("parklot"),
                   contender<RallySubject<SemaphoreSignal<StdSemaphore>>>("std")},
                  {{1}}});
  rows.push_back({"latch/round-trip",
                  two,
                  {contender<RallySubject<LatchSignal<Latch>>>("parklot"),
                   contender<RallySubject<LatchSignal<std::latch>>>("std"),
                   contender<RallySubject<AbslCounterSignal>>("absl")},
                  {{1}}});
  rows.push_back({"event/round-trip",
                  two,
                  {contender<RallySubject<EventSignal>>("parklot"),
                   contender<RallySubject<StdFlagSignal>>("std"),
                   contender<RallySubject<AbslNotificationSignal>>("absl")},
                  {{1}}});
  for (const std::uint32_t threads : {2U, 8U}) {
    rows.push_back({absl::StrCat("barrier/", threads, "t"),
                    {.threads = threads},
                    {contender<PhaseSubject<Barrier<>>>("parklot"),
                     contender<PhaseSubject<std::barrier<>>>("std"),
                     contender<PhaseSubject<AbslBarrier>>("absl")},
                    {{1}}});
  }
}

}  // namespace parklot::bench
