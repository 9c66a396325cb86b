// How the cost of parking grows with the threads that are parked on other keys.
#include <pthread.h>
#include <sched.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "parklot/parking/futex_hash.h"
#include "parklot/parking/parking_lot.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

// Threads that sleep, each on a key of its own, while it lives.
class Crowd {
 public:
  explicit Crowd(std::size_t size) : members_(size) {
    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, std::size_t{128} << 10);
    for (Member& member : members_) {
      if (pthread_create(&member.thread, &small_stack, sleep, &member) != 0) {
        throw std::runtime_error("the system refuses that many threads");
      }
    }
    pthread_attr_destroy(&small_stack);
    for (const Member& member : members_) {
      while (!member.is_queued) std::this_thread::yield();
    }
  }
  Crowd(const Crowd&) = delete;
  Crowd& operator=(const Crowd&) = delete;

  ~Crowd() {
    for (const Member& member : members_) unpark_one(&member);
    for (const Member& member : members_) pthread_join(member.thread, nullptr);
  }

 private:
  struct Member {
    pthread_t thread{};
    std::atomic<bool> is_queued = false;
  };

  static void* sleep(void* argument) {
    auto* self = static_cast<Member*>(argument);
    park(
        self, [] { return true; }, [self] { self->is_queued = true; }, [](const void*, bool) {},
        {.spin = false});
    return nullptr;
  }

  std::vector<Member> members_;
};

// The lot's own share: a thread queues on one of 64 keys and unparks itself, with no system call.
template <std::size_t Others>
class LotSubject : public Subject {
 public:
  explicit LotSubject(const Load& /*load*/) {}

  void run(Worker& worker) override {
    for (; worker.running(); ++worker.operations) {
      const std::uint64_t* key = &keys_[worker.operations % keys_.size()];
      park(
          key, [] { return true; }, [&] { woken_ += unpark_one(key).unparked; },
          [](const void*, bool) {}, {.spin = false});
    }
  }

  std::uint64_t tally() override { return woken_; }

 private:
  Crowd crowd_{Others};
  std::array<std::uint64_t, 64> keys_{};
  std::uint64_t woken_ = 0;
};

// With the kernel's: two threads take turns, and really sleep. They share a CPU, since waking an
// idle one costs more than all the rest, and varies.
template <std::size_t Others, bool kResizes>
class SleepSubject : public Subject {
 public:
  explicit SleepSubject(const Load& /*load*/) {
    if (kResizes) resize_futex_hash(2 * Others);
  }
  SleepSubject(const SleepSubject&) = delete;
  SleepSubject& operator=(const SleepSubject&) = delete;
  ~SleepSubject() override {
    if (kResizes) resize_futex_hash(slots_before_);
  }

  void run(Worker& worker) override {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu_, &one);
    sched_setaffinity(0, sizeof one, &one);
    const auto waits = [&] { return !done_ && turn_ % 2 != worker.index; };
    for (;; ++worker.operations) {
      while (waits()) park(&turn_, waits, {.spin = false});
      if (!worker.running()) done_ = true;
      const bool is_done = done_;
      if (!is_done) ++turn_;
      unpark_one(&turn_);
      if (is_done) return;
    }
  }

  std::uint64_t tally() override { return turn_; }

 private:
  Crowd crowd_{Others};
  std::size_t cpu_ = static_cast<std::size_t>(sched_getcpu());
  std::size_t slots_before_ = futex_hash_size();
  std::atomic<std::uint64_t> turn_ = 0;
  std::atomic<bool> done_ = false;
};

template <std::size_t Others>
void add_rows_for(std::vector<Row>& rows) {
  const auto add = [&](const char* name, std::uint32_t threads, Contender many, Contender ten,
                       std::vector<Goal> goals) {
    rows.push_back({absl::StrCat("growth/", name, "/", Others),
                    {.threads = threads},
                    {std::move(many), std::move(ten)},
                    std::move(goals)});
  };
  const Contender ten_asleep = contender<SleepSubject<10, false>>("10 parked");
  add("lot", 1, contender<LotSubject<Others>>("many parked"),
      contender<LotSubject<10>>("10 parked"), {{0.667}});
  add("kernel", 2, contender<SleepSubject<Others, false>>("many parked"), ten_asleep, {});
  add("kernel-resized", 2, contender<SleepSubject<Others, true>>("many parked"), ten_asleep, {});
}

}  // namespace

void add_growth_rows(std::vector<Row>& rows) { add_rows_for<10'000>(rows); }

}  // namespace parklot::bench
