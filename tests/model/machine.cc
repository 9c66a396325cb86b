// The machine on Relacy, which supplies the fibers, both searches, the memory orders, and the
// detection of races and deadlocks. rl::atomic and rl::var are too large to stand in for a one-byte
// lock, so their bookkeeping is kept in a shadow of each address.
#include "parklot/tests/model/machine.h"

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <relacy/relacy.hpp>

#undef memory_order_relaxed
#undef memory_order_consume
#undef memory_order_acquire
#undef memory_order_release
#undef memory_order_acq_rel
#undef memory_order_seq_cst

namespace parklot::model {
namespace {

using std::memory_order;
using std::uint64_t;

enum class Activity { kRunning, kAsleep, kLettingOthersRun, kFinished };

struct Thread {
  Activity activity;
  const void* sleeps_on;
};

struct Shadow {
  const void* address;
  bool destroyed;
  bool has_history;
  // Construction and destruction count as writes to this, and atomic operations as reads.
  rl::var_data_impl<kMaxThreads> accesses;
  rl::atomic_data_impl<kMaxThreads> history;
  std::array<uint64_t, rl::atomic_history_size> values;

  [[nodiscard]] unsigned latest() const { return history.current_index_ % values.size(); }
};

const Program* program;
void* program_state;
bool is_random;
bool tracing;
bool in_run;
unsigned steps_per_switch;
int oddities_left;
bool load_is_stale;
std::array<Thread, kMaxThreads> threads;

constexpr std::size_t kMaxShadows = 2048;
std::array<Shadow, kMaxShadows> shadows;
std::size_t shadow_count;

struct IndexEntry {
  uint64_t run;
  Shadow* shadow;
};
std::array<IndexEntry, 2 * kMaxShadows> shadow_index;

rl::thread_info_base& self() { return *rl::ctx().threadx_; }

Shadow& shadow_of(const void* address) {
  std::size_t at = (reinterpret_cast<std::uintptr_t>(address) * 0x9E3779B97F4A7C15) >> 40;
  for (;; ++at) {
    IndexEntry& entry = shadow_index[at % shadow_index.size()];
    if (entry.run != run_number) {
      if (shadow_count == kMaxShadows) fail("the case has too many shared objects for the model");
      Shadow& shadow = shadows[shadow_count++];
      shadow.address = address;
      shadow.destroyed = shadow.has_history = false;
      shadow.accesses = {};
      entry = {run_number, &shadow};
    }
    if (entry.shadow->address == address) return *entry.shadow;
  }
}

// Objects are numbered in the order of their first use, since stack addresses vary between runs.
void trace(const char* what, const Shadow& shadow, Where where, uint64_t value,
           const char* remark = "") {
  if (!tracing) return;
  const char* slash = std::strrchr(where.file_name(), '/');
  std::printf("  T%d  %-8s #%-3td %#" PRIx64 "%s  %s:%u\n", current_thread, what,
              &shadow - shadows.data(), value, remark, slash ? slash + 1 : where.file_name(),
              where.line());
}

void trace(const char* what) {
  if (tracing) std::printf("  T%d  %s\n", current_thread, what);
}

void access(Shadow& shadow, bool writes, const char* what, Where where = Where::current()) {
  if (!shadow.destroyed &&
      (writes ? shadow.accesses.store(self()) : shadow.accesses.load(self()))) {
    return;
  }
  if (tracing) std::printf("  T%d  %s #%td\n", current_thread, what, &shadow - shadows.data());
  fail(shadow.destroyed ? "touch of a destroyed object" : "data race", where);
}

uint64_t value_in(Cell cell) {
  uint64_t value = 0;
  std::memcpy(&value, cell.address, cell.size);
  return value;
}

void put(Cell cell, uint64_t value) {
  std::memcpy(const_cast<void*>(cell.address), &value, cell.size);
}

uint64_t apply(Update how, uint64_t value, uint64_t operand) {
  if (how == Update::kAdd) return value + operand;
  if (how == Update::kOr) return value | operand;
  return how == Update::kAnd ? value & operand : operand;
}

// Begins an atomic operation.
Shadow& enter(Cell cell, Where where) {
  step();
  Shadow& shadow = shadow_of(cell.address);
  if (cell.is_object) access(shadow, /*writes=*/false, "atomic operation on", where);
  if (!shadow.has_history || shadow.values[shadow.latest()] != value_in(cell)) {
    shadow.has_history = true;
    shadow.history.current_index_ = 0;
    for (auto& record : shadow.history.history_) record.busy_ = false;
    const unsigned index = self().atomic_init(&shadow.history);
    // Relacy leaves this uninitialized, and then reads it.
    std::ranges::fill(shadow.history.history_[index].first_seen_order_, ~rl::timestamp_t{0});
    shadow.values[index] = value_in(cell);
  }
  return shadow;
}

uint64_t read(Shadow& shadow, memory_order order) {
  load_is_stale = false;
  auto* history = &shadow.history;
  if (order == memory_order::relaxed) return shadow.values[self().atomic_load_relaxed(history)];
  if (order == memory_order::seq_cst) return shadow.values[self().atomic_load_seq_cst(history)];
  return shadow.values[self().atomic_load_acquire(history)];
}

void modify(Shadow& shadow, Cell cell, uint64_t value, memory_order order) {
  bool unused = false;
  auto* history = &shadow.history;
  if (order == memory_order::relaxed) {
    self().atomic_rmw_relaxed(history, unused);
  } else if (order == memory_order::release) {
    self().atomic_rmw_release(history, unused);
  } else if (order == memory_order::acq_rel) {
    self().atomic_rmw_acq_rel(history, unused);
  } else if (order == memory_order::seq_cst) {
    self().atomic_rmw_seq_cst(history, unused);
  } else {
    self().atomic_rmw_acquire(history, unused);
  }
  put(cell, value);
  shadow.values[shadow.latest()] = value_in(cell);
}

bool is_left_out(const void* address) { return !in_run || is_unmodelled(address); }

bool anyone_runs() {
  return std::ranges::any_of(threads, [](Thread t) { return t.activity == Activity::kRunning; });
}

void resume(int thread) {
  threads[thread].activity = Activity::kRunning;
  rl::ctx().unpark_thread(thread, /*do_switch=*/false, RL_INFO);
}

// Called by a thread that has just stopped running.
void resume_one_that_let_others_run() {
  if (anyone_runs()) return;
  for (int thread = 0; thread < kMaxThreads; ++thread) {
    if (thread != current_thread && threads[thread].activity == Activity::kLettingOthersRun) {
      return resume(thread);
    }
  }
}

bool block(bool timed) {
  const int me = current_thread;
  resume_one_that_let_others_run();
  const rl::unpark_reason reason = rl::ctx().park_current_thread(timed, false, false, RL_INFO);
  current_thread = me;
  threads[me].activity = Activity::kRunning;
  // Relacy would spare a thread that has slept some stale reads, which C++ does not promise.
  self().last_yield_ = 0;
  return reason == rl::unpark_reason_normal;
}

struct Suite : rl::test_suite<Suite, kMaxThreads> {
  void before() {
    ++run_number;
    shadow_count = 0;
    current_thread = self().index_;
    for (int thread = 0; thread < kMaxThreads; ++thread) {
      threads[thread].activity =
          thread < program->plan.threads ? Activity::kRunning : Activity::kFinished;
    }
    // Relacy's random search switches at every step, and so hardly ever lets a thread get far.
    steps_per_switch = is_random ? 2U << rl::rand(5) : 1;
    oddities_left = 0;
    in_run = true;
    use_fixed_heap(true);
    start_process(program->plan);
    program_state = program->begin();
    oddities_left = is_random ? 1'000 : program->plan.oddities;
    trace("---- the threads start");
  }

  void thread(unsigned index) {
    current_thread = static_cast<int>(index);
    program->run(program_state, current_thread);
    trace("finishes");
    threads[index].activity = Activity::kFinished;
    resume_one_that_let_others_run();
  }

  void after() {
    oddities_left = 0;
    program->end(program_state);
    check_process_is_idle();
    use_fixed_heap(false);
    in_run = false;
  }
};

constexpr rl::sched_type kOddity = rl::sched_type_cas_fail;

// Adapts either of Relacy's schedulers, so that one instantiation serves any number of threads, and
// oddities are bounded as preemptions are.
template <typename Base>
class Scheduler : public Base {
 public:
  Scheduler(rl::test_params& params, typename Base::shared_context_t& shared, int /*dynamic*/)
      : Base(params, shared, kMaxThreads - program->plan.threads) {}

  rl::thread_id_t iteration_begin(rl::iteration_t iteration) {
    const rl::thread_id_t first = Base::iteration_begin(iteration);
    this->finished_thread_count_ = std::exchange(this->dynamic_thread_count_, 0);
    return first;
  }

  // Relacy takes a sleep for a yield, and would skip the schedules in which the sleeper is woken
  // before every other thread has moved.
  rl::thread_id_t schedule(rl::unpark_reason& reason, unsigned /*yield*/) {
    return Base::schedule(reason, 0);
  }

  unsigned rand(unsigned limit, rl::sched_type type) {
    const bool is_load = type == rl::sched_type_atomic_load;
    if (!is_load && type != kOddity) return Base::rand(limit, type);
    // A stale read is one oddity, however far back it goes.
    if (is_load && load_is_stale) return Base::rand(2, type);
    if (oddities_left == 0) return 0;
    const unsigned one_in = !is_random ? 2 : is_load ? 3 : 16;
    if (Base::rand(one_in, type) != 1) return 0;
    --oddities_left;
    load_is_stale = is_load;
    return 1;
  }
};

rl::test_result_e run(rl::test_params& params, std::ostream& failing_schedule) {
  using Random = Scheduler<rl::random_scheduler<kMaxThreads>>;
  using Bounded = Scheduler<rl::context_bound_scheduler<kMaxThreads>>;
  const rl::test_result_e result =
      is_random ? rl::run_test<Suite, Random>(params, failing_schedule, false)
                : rl::run_test<Suite, Bounded>(params, failing_schedule, false);
  use_fixed_heap(false);
  in_run = false;
  return result;
}

}  // namespace

void construct(const void* address) {
  if (is_left_out(address)) return;
  Shadow& shadow = shadow_of(address);
  shadow.destroyed = shadow.has_history = false;
  shadow.accesses = {};
  shadow.accesses.init(self());
}

void destroy(const void* address) {
  if (is_left_out(address)) return;
  Shadow& shadow = shadow_of(address);
  access(shadow, /*writes=*/true, "destroys");
  shadow.destroyed = true;
}

void read_plain(const void* address) {
  if (!is_left_out(address)) access(shadow_of(address), /*writes=*/false, "reads");
}

void write_plain(const void* address) {
  if (!is_left_out(address)) access(shadow_of(address), /*writes=*/true, "writes");
}

uint64_t load(Cell cell, memory_order order, Where where) {
  if (is_left_out(cell.address)) return value_in(cell);
  Shadow& shadow = enter(cell, where);
  const uint64_t value = read(shadow, order);
  trace("load", shadow, where, value, load_is_stale ? " (stale)" : "");
  return value;
}

void store(Cell cell, uint64_t value, memory_order order, Where where) {
  if (is_left_out(cell.address)) return put(cell, value);
  Shadow& shadow = enter(cell, where);
  const unsigned index = order == memory_order::seq_cst
                             ? self().atomic_store_seq_cst(&shadow.history)
                             : self().atomic_store_release(&shadow.history);
  // Relacy lets a store continue its own thread's release sequence, which C++20 no longer does.
  for (int thread = 0; thread < kMaxThreads; ++thread) {
    shadow.history.history_[index].acq_rel_order_[thread] =
        order == memory_order::relaxed ? 0 : self().acq_rel_order_[thread];
  }
  put(cell, value);
  shadow.values[index] = value;
  trace("store", shadow, where, value);
}

uint64_t update(Cell cell, Update how, uint64_t operand, memory_order order, Where where) {
  Shadow* shadow = is_left_out(cell.address) ? nullptr : &enter(cell, where);
  const uint64_t old = value_in(cell);
  if (shadow == nullptr) {
    put(cell, apply(how, old, operand));
  } else {
    modify(*shadow, cell, apply(how, old, operand), order);
    trace("update", *shadow, where, value_in(cell));
  }
  return old;
}

bool compare_exchange(Cell cell, uint64_t& expected, uint64_t desired, bool weak,
                      memory_order success, memory_order failure, Where where) {
  if (is_left_out(cell.address)) {
    if (std::exchange(expected, value_in(cell)) != value_in(cell)) return false;
    put(cell, desired);
    return true;
  }
  Shadow& shadow = enter(cell, where);
  // In C++ a failure is only a load, and may be stale. Relacy's own always sees the latest value.
  uint64_t seen = read(shadow, failure);
  if (seen == expected && seen != value_in(cell)) {
    const int saved = std::exchange(oddities_left, 0);
    seen = read(shadow, failure);
    oddities_left = saved;
  }
  if (seen != expected || (weak && oddity("a weak compare-exchange fails spuriously"))) {
    trace("cas-fail", shadow, where, seen, seen != value_in(cell) ? " (stale)" : "");
    expected = seen;
    return false;
  }
  modify(shadow, cell, desired, success);
  trace("cas", shadow, where, desired);
  return true;
}

void fence_all_threads() {
  step();
  trace("fences all threads");
  rl::systemwide_fence(RL_INFO);
}

void step() {
  if (steps_per_switch != 1 && rl::rand(steps_per_switch) != 0) return;
  const int me = current_thread;
  rl::ctx().sched();
  current_thread = me;
}

bool sleep(const void* address, bool timed) {
  trace(timed ? "sleeps, with an alarm" : "sleeps");
  threads[current_thread] = {Activity::kAsleep, address};
  const bool woken = block(timed);
  trace(woken ? "wakes" : "wakes by its alarm");
  return woken;
}

void wake(const void* address) {
  std::array<int, kMaxThreads> sleepers{};
  unsigned count = 0;
  for (int thread = 0; thread < kMaxThreads; ++thread) {
    const Thread& other = threads[thread];
    if (other.activity == Activity::kAsleep && other.sleeps_on == address) {
      sleepers[count++] = thread;
    }
  }
  trace(count == 0 ? "finds no sleeper to wake" : "wakes a sleeper");
  if (count != 0) resume(sleepers[count == 1 ? 0 : rl::rand(count)]);
}

void let_others_run() {
  Activity& activity = threads[current_thread].activity;
  activity = Activity::kLettingOthersRun;
  if (anyone_runs()) block(/*timed=*/false);
  activity = Activity::kRunning;
}

bool oddity(const char* what) {
  if (rl::ctx().rand(2, kOddity) == 0) return false;
  trace(what);
  return true;
}

void fail(const char* message, Where where) {
  if (tracing) {
    std::printf("  T%d  fails at %s:%u\nfailure: %s\n", current_thread, where.file_name(),
                where.line(), message);
  }
  rl::ctx().fail_test(message, rl::test_result_user_assert_failed, RL_INFO);
  std::abort();
}

Outcome explore(const Program& to_explore, Search search) {
  program = &to_explore;
  is_random = search == Search::kRandom;
  rl::ostringstream progress;
  rl::ostringstream failing_schedule;
  rl::test_params params;
  params.progress_stream = &progress;
  params.iteration_count = program->plan.random;
  params.context_bound = program->plan.preemptions;
  params.execution_depth_limit = 5'000;
  // run() picks the scheduler. All that this setting does is let a load go two stores back, not
  // one.
  params.search_type = rl::random_scheduler_type;
  const rl::test_result_e result = run(params, failing_schedule);
  const uint64_t schedules = params.stop_iteration;
  if (result == rl::test_result_success) return {true, schedules};

  std::printf("Replaying %s schedule %" PRIu64 ":\n", is_random ? "random" : "bounded", schedules);
  params.initial_state = failing_schedule.str();
  tracing = true;
  const bool same = run(params, progress) == result && params.stop_iteration == schedules;
  tracing = false;
  if (result != rl::test_result_user_assert_failed) {
    std::printf("failure: %s\n", rl::test_result_str(result));
  }
  if (!same) {
    std::printf("The replay went differently: the case is not deterministic.\n");
    std::fflush(stdout);
    std::abort();
  }
  return {false, schedules};
}

}  // namespace parklot::model
