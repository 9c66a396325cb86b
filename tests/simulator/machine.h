// Virtual CPUs in virtual time, and the threads that run on them.
//
// Each thread is a fiber with a clock of its own. Before it does anything that another could see,
// it lets all those whose clocks are behind catch up. Ties go by order of arrival, so every run of
// a trial is the same.
//
// Each CPU has a run queue. A thread runs for a time slice, and then goes to the back. One that is
// woken takes an idle CPU, as near to its last as possible, or else preempts the thread on its
// last. A CPU that runs out of threads takes one from the longest queue.
#ifndef PARKLOT_TESTS_SIMULATOR_MACHINE_H_
#define PARKLOT_TESTS_SIMULATOR_MACHINE_H_

#include <boost/context/fiber.hpp>
#include <cstdint>
#include <functional>

#include "tools/benchmarks/scaling/costs.h"

namespace parklot::simulator {

using Time = double;  // In nanoseconds.

inline constexpr std::uint32_t kMostCpus = 256;
inline constexpr Time kNever = 1e18;

struct Machine {
  scaling::Costs costs;
  std::uint32_t cpus = 1;
  std::uint32_t sockets = 1;
};

struct Thread {
  enum class State : std::uint8_t { kOnCpu, kSpinning, kQueued, kAsleep, kEnded };

  std::uint32_t index = 0;
  std::uint32_t cpu = 0;  // The present or the last one.
  State state = State::kQueued;
  Time now = 0;

  // A real CPU goes on working while a store waits for its line, and a fiber cannot. So that wait
  // is taken off the work that follows, up to the next locked instruction.
  Time overlap = 0;

  // For pause_on().
  const void* watched = nullptr;
  Thread* next_watcher = nullptr;

  // Since its first pause after any work or sleep, or kNever.
  Time spinning_since = kNever;

  // Only the event with this number may resume it.
  std::uint64_t event = 0;
  boost::context::fiber fiber;
};

// The time that all CPUs together have spent, so far.
struct Usage {
  Time busy = 0;
  Time spinning = 0;
  Time fencing = 0;
};

// The thread that is running, or null outside them all.
inline Thread* running = nullptr;

const scaling::Costs& costs();
std::uint32_t cpu_count();
std::uint32_t socket_of(std::uint32_t cpu);

// ---- For the trial. There is one machine in the life of a process.

void boot(const Machine& machine);
void start_thread(std::function<void()> body);

// Returns whether any thread has yet to end.
bool run_until(Time time);

// Up to the time that the machine has run until.
Usage usage();

// ---- For the running thread

// Lets the others come within `lead` of its clock. It may be preempted here.
void catch_up(Time lead = 0);

// Keeps the CPU until then.
void wait_until(Time time);

// Uses the CPU for that long.
void spend(Time time);

void begin_spinning();
void end_spinning();

// Spins until interrupt() or the end of its time slice.
void spin_until_interrupted();
void interrupt(Thread& spinner, Time time);

// Gives up the CPU until wake() or the `alarm`.
void sleep(Time alarm);
void wake(Thread& sleeper);

// Goes to the back of its CPU's queue.
void yield();

// Takes costs().fence, and a little from every other CPU that is busy.
void fence_all_cpus();

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_MACHINE_H_
