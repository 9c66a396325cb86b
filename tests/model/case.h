// What a file of cases uses. A case is a struct: its constructor sets the scene, each thread calls
// run(), and its destructor, which sees all that the threads did, checks the result.
//
//   struct Counts {
//     Mutex mutex;
//     Section section;
//     void run(int /*thread*/) {
//       std::lock_guard lock(mutex);
//       section.pass();
//     }
//     ~Counts() { check(section.passes() == 3, "a pass was lost"); }
//   };
//   const Case<Counts> counts("counts", {.threads = 3});
#ifndef PARKLOT_TESTS_MODEL_CASE_H_
#define PARKLOT_TESTS_MODEL_CASE_H_

#include <chrono>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tests/model/machine.h"

namespace parklot::model {

using internal::Atomic;
using internal::kAcqRel;
using internal::kAcquire;
using internal::kRelaxed;
using internal::kRelease;
using internal::kSeqCst;
using internal::Plain;

// Runs out at any step of a sleep, and with Clock::kJumps at any reading of the clock.
inline constexpr std::chrono::seconds kTimeout{10};

// kFailure marks a case with a planted fault, which tests the model itself.
enum class Expect { kPass, kFailure };

void add_case(const char* name, const Program& program, Expect expect) noexcept;

template <typename T>
struct Case {
  Case(const char* name, Plan plan, Expect expect = Expect::kPass) noexcept {
    add_case(name,
             {plan, begin, [](void* state, int thread) { static_cast<T*>(state)->run(thread); },
              [](void* state) { delete static_cast<T*>(state); }},
             expect);
  }

  static void* begin() { return new T; }
};

inline void check(bool condition, const char* message, Where where = Where::current()) {
  if (!condition) fail(message, where);
}

// Runs the library's load-time functions. See Plan::loaded.
void load_library();

// What the library has registered.
struct ForkHandlers {
  void (*before)();
  void (*in_parent)();
  void (*in_child)();
};
const ForkHandlers& fork_handlers();

// Changes the process's id, which starts as 1, and nothing else.
void become_process(std::uint32_t id);

// Makes the process its own child. A set-up calls it in the name of the forking thread, and what it
// has left to other threads is then the remains of threads that the child does not have.
void fork_without_child_handlers();

// Runs part of a set-up or of a final check, which belong to no thread, in the name of one.
void as_thread(int thread, auto act) {
  const int self = std::exchange(current_thread, thread);
  act();
  current_thread = self;
}

// A new T whose address has the bucket and the heat flag `index`, which is 0 or 1.
template <typename T>
T& make_in_bucket(std::uint32_t index) {
  for (;;) {
    T* object = new T{};
    if (internal::bucket_of(object) == index) return *object;
  }
}

// Has this thread try to cool the flag of `lock`. A hot flag that has pins becomes kPinned instead.
void try_cooling(const void* lock);

// Leaves the flag of `lock` hot, with no delay on cooling it.
void heat(const void* lock);

// The latest state of the flag of `lock`.
internal::Heat heat_of(const void* lock);

// Has the lock take turns, and makes the calling thread a frequent waiter. It then naps when it
// next finds the lock held, if it may and the plan has `spins`.
void nap_at_next_contention(const void* lock);

// How many naps have begun in this schedule.
int count_naps();

// Holds threads back until another lets them all go at once. It orders no memory.
class Cue {
 public:
  void give() {
    is_given_ = true;
    for (int thread = 0; thread < kMaxThreads; ++thread) wake(this);
  }

  void await_it() const {
    while (!is_given_) sleep(this, /*timed=*/false);
  }

 private:
  bool is_given_ = false;
};

// A critical section. It fails if two threads are inside, or if one pass is not ordered after the
// last.
class Section {
 public:
  void pass(Where where = Where::current()) {
    check(!occupied_, "two holders", where);
    occupied_ = true;
    passes_ = passes_ + 1;
    step();
    occupied_ = false;
  }

  [[nodiscard]] int passes() const { return passes_; }

 private:
  bool occupied_ = false;
  Plain<int> passes_{0};
};

}  // namespace parklot::model

#endif  // PARKLOT_TESTS_MODEL_CASE_H_
