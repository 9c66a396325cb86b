#include "parklot/tests/simulator/os.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <unordered_map>
#include <vector>

#include "parklot/platform/internal/cancellation.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/sharing/process_block.h"
#include "parklot/platform/internal/thread_exit.h"
#include "parklot/platform/internal/transaction.h"
#include "parklot/tests/simulator/machine.h"

namespace parklot::simulator {
namespace {

using internal::Nanos;

// The steady clock when a trial begins. parklot takes a time of zero for "never set".
constexpr Nanos kBootTime = 3'600'000'000'000;

// How late Linux lets an ordinary thread's timer be.
constexpr Time kTimerSlack = 50'000;

// The kernel's queue for one word. Different words never share one.
struct Futex {
  std::deque<Thread*> sleepers;
  Time free_at = 0;
  std::uint32_t last_cpu = 0;
};

std::unordered_map<const void*, Futex> futexes;
internal::ProcessBlock* block = nullptr;
std::size_t stack_stride = 0;
std::uint64_t fences_made = 0;

std::vector<void (*)()>& load_functions() {
  static std::vector<void (*)()> functions;
  return functions;
}

void enter_kernel() {
  end_spinning();
  running->overlap = 0;
  spend(costs().system_call);
  catch_up();
}

// The queue has a lock. The lock, the queue and the word are three lines to move under it.
Futex& enter_futex(const void* word) {
  enter_kernel();
  Futex& futex = futexes[word];
  const std::uint32_t cpu = running->cpu;
  const bool is_near = socket_of(cpu) == socket_of(futex.last_cpu);
  const Time move = is_near ? costs().near_move : costs().far_move;
  futex.free_at = std::max(futex.free_at, running->now) + (cpu == futex.last_cpu ? 0 : 3 * move);
  futex.last_cpu = cpu;
  wait_until(futex.free_at);
  return futex;
}

}  // namespace

bool call_at_load(void (*function)()) noexcept {
  load_functions().push_back(function);
  return true;
}

void load_library(std::size_t stack_size) {
  stack_stride = stack_size + 4096;
  block = new internal::ProcessBlock{};
  for (auto* function : load_functions()) function();
}

std::uint64_t fences() { return fences_made; }

}  // namespace parklot::simulator

namespace parklot::internal {

using namespace simulator;

void cpu_relax() noexcept {
  begin_spinning();
  running->overlap = 0;
  spend(costs().pause);
}

std::uintptr_t thread_pointer() noexcept {
  return 0x7F3A'9C5F'F6C0 - (running != nullptr ? running->index + 1 : 0) * stack_stride;
}

Nanos steady_now() noexcept {
  if (running == nullptr) return kBootTime;
  spend(costs().clock);
  return kBootTime + static_cast<Nanos>(running->now);
}

Nanos wall_now() noexcept { return steady_now(); }

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  if (alarm.clock != Alarm::kNone) spend(costs().switch_over);  // To set a timer, and to end it.
  Futex& futex = enter_futex(&word);
  if (word.load() != expected) return;
  futex.sleepers.push_back(running);
  const auto time = static_cast<Time>(alarm.time - kBootTime) + kTimerSlack;
  simulator::sleep(alarm.clock == Alarm::kNone ? kNever : time);
  if (alarm.clock != Alarm::kNone) std::erase(futex.sleepers, running);
}

void cancellation_point() {}

void sleep_cancellably(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm,
                       void (* /*clean_up*/)(void*), void* /*argument*/) {
  sleep_on(word, expected, alarm);
}

void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept {
  sleep_on(word, 0, {Alarm::kSteady, steady_now() + time});
}

void wake_one(const Atomic<std::uint32_t>* word) noexcept {
  if (running == nullptr) return;
  std::deque<Thread*>& sleepers = enter_futex(word).sleepers;
  while (!sleepers.empty()) {
    Thread& sleeper = *sleepers.front();
    sleepers.pop_front();
    // If not, its alarm has gone off.
    if (sleeper.state == Thread::State::kAsleep) return wake(sleeper);
  }
}

bool prepare_process_fence() noexcept { return true; }

bool process_fence() noexcept {
  end_spinning();
  ++fences_made;
  fence_all_cpus();
  return true;
}

void outwait_store_buffers() noexcept { fatal("the simulated fence is never refused"); }

bool has_several_cpus(std::uint32_t /*process_id*/) noexcept {
  enter_kernel();
  return cpu_count() > 1;
}

// A thread that yields while it waits is spinning, as far as its CPU is concerned.
void yield_cpu() noexcept {
  begin_spinning();
  spend(costs().system_call);
  yield();
}

Priority this_thread_priority() noexcept {
  spend(costs().system_call);
  return 0;
}

std::uintptr_t this_thread_id() noexcept { return thread_pointer(); }

std::uint64_t system_thread_id(std::uintptr_t thread) noexcept { return thread / 4096; }

std::uint32_t this_process_id() noexcept { return 1; }

ProcessBlock& process_block() noexcept { return *block; }

void* map_zeroes(std::size_t /*size*/, void* /*wish*/) noexcept {
  fatal("only the diagnostics map memory, and the simulator has none");
}

// The machine has no transactions.
TransactionUnit& transaction_unit() noexcept {
  static constinit TransactionUnit none = {[] { return false; }, nullptr, nullptr};
  return none;
}

// The process never forks.
bool zero_in_forked_children(void* /*page*/) noexcept { return true; }
bool is_first_thread() noexcept { return true; }
bool is_in_program(const void* /*code*/) noexcept { return false; }
void on_fork(void (* /*before*/)(), void (* /*in_parent*/)(), void (* /*in_child*/)()) noexcept {}

void at_thread_exit(ExitTask& /*task*/) noexcept { fatal("simulated threads have no exit tasks"); }

void warn(const char* message) noexcept {
  static_cast<void>(std::fprintf(stderr, "simulate: %s\n", message));
}

void fatal(const char* message) noexcept {
  warn(message);
  std::_Exit(1);
}

}  // namespace parklot::internal
