// The simulated machine: memory, threads and choices. machine.cc builds it on Relacy, and is the
// only file that sees Relacy's macros.
#ifndef PARKLOT_TESTS_MODEL_MACHINE_H_
#define PARKLOT_TESTS_MODEL_MACHINE_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <source_location>

namespace parklot::model {

inline constexpr int kMaxThreads = 5;

using Where = std::source_location;

// ---- Memory. An object holds its own latest value; its history is kept beside it, by address.

struct Cell {
  const void* address;
  std::size_t size;
  // Whether its life is tracked. It is not for ordinary memory that is accessed atomically.
  bool is_object;
};

enum class Update { kExchange, kAdd, kOr, kAnd };

void construct(const void* address);
void destroy(const void* address);
void read_plain(const void* address);
void write_plain(const void* address);

std::uint64_t load(Cell cell, std::memory_order order, Where where);
void store(Cell cell, std::uint64_t value, std::memory_order order, Where where);
std::uint64_t update(Cell cell, Update how, std::uint64_t operand, std::memory_order order,
                     Where where);
bool compare_exchange(Cell cell, std::uint64_t& expected, std::uint64_t desired, bool weak,
                      std::memory_order success, std::memory_order failure, Where where);

// Acts as a full fence on every thread at once.
void fence_all_threads();

// ---- Threads

// Counts the schedules, so that per-thread state can tell when to start afresh.
inline std::uint64_t run_number = 0;
inline int current_thread = 0;

// A point at which the thread may be preempted.
void step();

// Sleeps until a wake for `address` (true) or, if `timed`, until any later step (false). Neither
// sleeping nor waking orders any memory.
bool sleep(const void* address, bool timed);
void wake(const void* address);

// Waits until every other thread is asleep, waiting here or finished. It costs no preemption and
// orders no memory, so a case can start its search from a deep state.
void let_others_run();

// ---- Choices

// Whether something legal but unusual happens here. Plan::oddities bounds these.
bool oddity(const char* what);

// Ends the search, and replays this schedule with a trace.
[[noreturn]] void fail(const char* message, Where where = Where::current());

// ---- The search

enum class Clock {
  kStill,  // Moves only when a timed sleep runs out, or a thread spins.
  kJumps,  // Also, as an oddity, by an hour at any reading.
  kRaces,  // Also by a millisecond at every reading, so a waiter that loses twice is starving.
};

enum class Fence { kWorks, kMissing, kRefusedLater };

// How a child learns of the fork: the kernel zeroes a page, or only the fork handlers tell it.
enum class Fork { kNever, kZeroesAPage, kRunsHandlers };

struct Plan {
  int threads = 2;
  // Every schedule within these two bounds is run. An oddity is a stale read, a spurious failure of
  // a weak compare-exchange, a spurious wake-up or a jump of the clock.
  int preemptions = 2;
  int oddities = 1;
  // False for a case that is too large for that.
  bool exhaustive = true;
  // Then this many schedules are drawn at random, without bounds.
  int random = 20'000;
  Clock clock = Clock::kStill;
  Fence fence = Fence::kWorks;
  // If false, no timed sleep ever runs out, as when the program's clock is far ahead of the
  // kernel's.
  bool has_timers = true;
  // Whether a spin or a yield polls once before parking, or not at all.
  bool spins = false;
  // If false, one of the threads calls load_library().
  bool loaded = true;
  // Bit N is the set of rows of reader slots, of two, to which thread N hashes.
  unsigned sets = 0;
  // If set, the threads of a set all have one home row, and start with no row at all. Otherwise
  // each starts as the owner of a home of its own, and ownership is left out to keep the search
  // small.
  bool share_a_home = false;
  // Bit N is set if thread N is a real-time one.
  unsigned real_time = 0;
  // With kNever the marks of a fork are left out, to keep the search small.
  Fork fork = Fork::kNever;
};

struct Program {
  Plan plan;
  void* (*begin)();
  void (*run)(void* state, int thread);
  void (*end)(void* state);
};

enum class Search { kExhaustive, kRandom };

struct Outcome {
  bool passed;
  std::uint64_t schedules;
};

Outcome explore(const Program& program, Search search);

// ---- What the machine asks of process.cc

void start_process(const Plan& plan);
void check_process_is_idle();
// Whether the address holds a mere hint, which is left out to keep the search small.
bool is_unmodelled(const void* address);

// ---- And of heap.cc

// While it is on, `new` gives the same addresses in every schedule, so that they hash alike.
void use_fixed_heap(bool on);

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_MACHINE_H_
