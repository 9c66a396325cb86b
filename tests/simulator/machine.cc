#include "parklot/tests/simulator/machine.h"

#include <algorithm>
#include <boost/context/fiber.hpp>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <queue>
#include <utility>
#include <vector>

namespace parklot::simulator {
namespace {

using State = Thread::State;

// Linux's shortest time slice, which lets a trial of a few milliseconds span several.
constexpr Time kSlice = 750'000;

// What a fence's interrupt takes from each other CPU.
constexpr Time kInterrupt = 2'000;

// No thread runs further ahead of the others than this.
constexpr Time kLongestLead = 2'000;

constexpr std::size_t kStackSize = std::size_t{64} * 1024;

struct Cpu {
  Thread* thread = nullptr;
  std::deque<Thread*> queue;
  Time slice_ends = 0;
  Time busy_since = 0;
  Time idle_since = 0;
  Time interrupts = 0;  // Their time, which its thread has yet to lose.
};

struct Event {
  Time time;
  std::uint64_t number;
  Thread* thread;

  bool operator<(const Event& other) const {
    return time != other.time ? time > other.time : number > other.number;
  }
};

// Stacks come from `new`, because a Waiter on one is shared memory.
struct Stacks {
  static boost::context::stack_context allocate() {
    boost::context::stack_context stack;
    stack.size = kStackSize;
    auto* const bottom = new std::byte[kStackSize];
    stack.sp = bottom + kStackSize;
    return stack;
  }

  static void deallocate(boost::context::stack_context& /*stack*/) {}
};

Machine machine;
std::vector<Cpu> cpus;
std::vector<std::unique_ptr<Thread>> threads;
std::priority_queue<Event> events;
std::uint64_t events_made = 0;
boost::context::fiber scheduler;
Time horizon = 0;  // What run_until() was last told.
Time fence_free_at = 0;
Usage used;

void schedule(Thread& thread, Time time) {
  thread.event = ++events_made;
  if (time != kNever) events.push({time, thread.event, &thread});
}

Time next_event() { return events.empty() ? horizon : std::min(events.top().time, horizon); }

void suspend() { scheduler = std::move(scheduler).resume(); }

void dispatch(std::uint32_t index, Thread& thread, Time time) {
  Cpu& cpu = cpus[index];
  cpu.thread = &thread;
  cpu.busy_since = time;
  cpu.slice_ends = time + kSlice;
  thread.cpu = index;
  thread.state = State::kOnCpu;
  schedule(thread, time + machine.costs.switch_over);
}

void leave_cpu(State state) {
  Thread& self = *running;
  Cpu& cpu = cpus[self.cpu];
  end_spinning();
  used.busy += self.now - cpu.busy_since;
  cpu.thread = nullptr;
  cpu.idle_since = self.now;
  self.state = state;
  if (state == State::kQueued) cpu.queue.push_back(&self);
  const auto length = [](const Cpu& other) { return other.queue.size(); };
  Cpu& source = cpu.queue.empty() ? *std::ranges::max_element(cpus, {}, length) : cpu;
  if (source.queue.empty()) return;
  dispatch(self.cpu, *source.queue.front(), self.now);
  source.queue.pop_front();
}

// Returns whether it had to start an idle CPU.
bool make_ready(Thread& thread, Time time) {
  const auto distance = [&thread](std::uint32_t cpu) {
    if (cpus[cpu].thread != nullptr) return 3;
    if (cpu == thread.cpu) return 0;
    return socket_of(cpu) == socket_of(thread.cpu) ? 1 : 2;
  };
  std::uint32_t best = thread.cpu;
  for (std::uint32_t cpu = 0; cpu < machine.cpus && distance(best) > 1; ++cpu) {
    if (distance(cpu) < distance(best)) best = cpu;
  }
  Cpu& cpu = cpus[best];
  if (cpu.thread == nullptr) {
    // A CPU stops only when it has switched to its idle loop.
    const bool has_stopped = time - cpu.idle_since > machine.costs.switch_over;
    const Time start = machine.costs.wake_latency - machine.costs.switch_over;
    dispatch(best, thread, std::max(time, cpu.idle_since) + (has_stopped ? start : 0));
    return has_stopped;
  }
  thread.state = State::kQueued;
  cpu.queue.push_front(&thread);
  cpu.slice_ends = time;
  interrupt(*cpu.thread, time);
  return false;
}

}  // namespace

const scaling::Costs& costs() { return machine.costs; }
std::uint32_t cpu_count() { return machine.cpus; }
std::uint32_t socket_of(std::uint32_t cpu) { return cpu * machine.sockets / machine.cpus; }

void boot(const Machine& wanted) {
  machine = wanted;
  cpus.resize(machine.cpus);
}

void start_thread(std::function<void()> body) {
  Thread& thread = *threads.emplace_back(std::make_unique<Thread>());
  thread.index = static_cast<std::uint32_t>(threads.size() - 1);
  thread.cpu = thread.index % machine.cpus;
  const auto main = [body = std::move(body)](boost::context::fiber&& from) {
    scheduler = std::move(from);
    body();
    catch_up();
    leave_cpu(State::kEnded);
    return std::move(scheduler);
  };
  thread.fiber = boost::context::fiber(std::allocator_arg, Stacks{}, main);
  Cpu& cpu = cpus[thread.cpu];
  if (cpu.thread != nullptr) {
    cpu.queue.push_back(&thread);
  } else {
    dispatch(thread.cpu, thread, 0);
    // The CPUs' slices are out of step.
    cpu.slice_ends = kSlice * (thread.cpu + 1) / machine.cpus;
  }
}

bool run_until(Time time) {
  horizon = time;
  while (next_event() < horizon) {
    const Event event = events.top();
    events.pop();
    Thread& thread = *event.thread;
    if (event.number != thread.event) continue;
    thread.now = std::max(thread.now, event.time);
    if (thread.state == State::kAsleep) {
      make_ready(thread, event.time);
      continue;
    }
    running = &thread;
    thread.fiber = std::move(thread.fiber).resume();
    running = nullptr;
  }
  return std::ranges::any_of(threads, [](auto& thread) { return thread->state != State::kEnded; });
}

Usage usage() {
  Usage sum = used;
  for (const Cpu& cpu : cpus) {
    if (cpu.thread == nullptr) continue;
    sum.busy += std::max<Time>(horizon - cpu.busy_since, 0);
    sum.spinning += std::max<Time>(horizon - cpu.thread->spinning_since, 0);
  }
  return sum;
}

void wait_until(Time time) {
  running->now = time;
  if (time < next_event()) return;
  schedule(*running, time);
  suspend();
}

void catch_up(Time lead) {
  Thread& self = *running;
  self.now += std::exchange(cpus[self.cpu].interrupts, 0);
  if (self.now > next_event() + std::min(lead, kLongestLead)) wait_until(self.now);
  if (self.now >= cpus[self.cpu].slice_ends) yield();
}

void spend(Time time) {
  while (time > kLongestLead) {
    time -= kLongestLead;
    running->now += kLongestLead;
    catch_up(kLongestLead);
  }
  running->now += time;
}

void begin_spinning() { running->spinning_since = std::min(running->spinning_since, running->now); }

void end_spinning() {
  used.spinning += std::max<Time>(running->now - running->spinning_since, 0);
  running->spinning_since = kNever;
}

void spin_until_interrupted() {
  begin_spinning();
  running->state = State::kSpinning;
  schedule(*running, cpus[running->cpu].slice_ends);
  suspend();
  running->state = State::kOnCpu;
}

void interrupt(Thread& spinner, Time time) {
  if (spinner.state == State::kSpinning) schedule(spinner, time);
}

void sleep(Time alarm) {
  leave_cpu(State::kAsleep);
  schedule(*running, alarm);
  suspend();
}

void wake(Thread& sleeper) {
  sleeper.event = 0;  // Its alarm is off.
  const Time called_at = running->now - machine.costs.system_call;
  spend(make_ready(sleeper, called_at) ? machine.costs.wake : machine.costs.switch_over);
}

void yield() {
  wait_until(running->now);
  Cpu& cpu = cpus[running->cpu];
  cpu.slice_ends = running->now + kSlice;
  if (cpu.queue.empty()) return;
  leave_cpu(State::kQueued);
  suspend();
}

// The kernel runs one at a time.
void fence_all_cpus() {
  catch_up();
  fence_free_at = std::max(fence_free_at, running->now) + machine.costs.fence;
  used.fencing += fence_free_at - running->now;
  for (Cpu& cpu : cpus) {
    if (cpu.thread == nullptr || cpu.thread == running) continue;
    cpu.interrupts += kInterrupt;
    used.fencing += kInterrupt;
  }
  wait_until(fence_free_at);
}

}  // namespace parklot::simulator
