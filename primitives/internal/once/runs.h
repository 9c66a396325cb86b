// How a forked child tells whether the thread that runs a Once's function still exists.
//
// A running Once holds the *stamp* of its process, a small number. If a process forks while any
// such function runs, the child gets the next stamp. So a Once with another stamp than the present
// one was being run at a fork. Its runner is gone, unless that is the very thread that forked. To
// tell the two apart, each runner lists itself here, and a child keeps only the forking thread's
// entries.
//
// There are only kStamps stamps, so an abandoned Once can come to have the present one again, and
// then seems to be running. That takes a line of kStamps descendants, each forked while a function
// was running, because other forks keep the stamp. If the list has ever been full, it does not show
// whether one is running, and every fork then takes the next stamp.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_ONCE_RUNS_H_
#define PARKLOT_PRIMITIVES_INTERNAL_ONCE_RUNS_H_

#include <array>
#include <cstddef>
#include <cstdint>

#include "parklot/parking/internal/lot/fork.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/table.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// Once's room in the table. Its accesses can be relaxed, because an entry is written only by the
// thread that has it, and others rely only on what was there at a fork, which notice_fork() orders.
class OnceRuns {
 public:
  static constexpr std::uint32_t kStamps = 32;

  [[nodiscard]] std::uint32_t stamp() const noexcept { return stamp_.load(kRelaxed); }

  // Call it before marking the Once as running, so that no fork can come between the two unseen.
  // Returns the entry to give to remove(). If there is no room the run goes unlisted, and a child
  // takes it for abandoned whichever thread has forked.
  std::size_t add(const void* once, std::uintptr_t thread) noexcept {
    const std::size_t home = hash_of_thread(thread) % kEntries;
    for (std::size_t step = 0; step != kEntries; ++step) {
      const std::size_t entry = (home + step) % kEntries;
      std::uintptr_t nobody = 0;
      // Acquire: pairs with the release in remove(), so that our store below is the later one.
      if (runs_[entry].thread.compare_exchange_strong(nobody, thread, kAcquire, kRelaxed)) {
        runs_[entry].once.store(once, kRelaxed);
        return entry;
      }
    }
    has_been_full_.store(true, kRelaxed);
    return kEntries;
  }

  // Call it once the Once is no longer marked as running.
  void remove(std::size_t entry, std::uintptr_t thread) noexcept {
    // After a fork the entry may have been cleared, and taken by another thread.
    if (entry == kEntries || (runs_[entry].thread.load(kRelaxed) & ~kHasForked) != thread) return;
    runs_[entry].thread.store(0, kRelease);
  }

  // Whether the Once is run by a thread that has forked meanwhile and lives on in this process.
  // That thread itself gets false, since it would wait for itself.
  [[nodiscard]] bool has_surviving_runner(const void* once, std::uintptr_t asker) const noexcept {
    for (const Run& run : runs_) {
      const std::uintptr_t thread = run.thread.load(kRelaxed);
      if ((thread & kHasForked) != 0 && run.once.load(kRelaxed) == once) {
        return thread != (asker | kHasForked);
      }
    }
    return false;
  }

  // The room's repair (fork.h).
  void forget_all_but(std::uintptr_t survivor) noexcept {
    bool any_was_running = has_been_full_.load(kRelaxed);
    for (const Run& run : runs_) any_was_running |= run.thread.load(kRelaxed) != 0;
    if (!any_was_running) return;
    // The stamp goes first, hence the release below. If another fork cuts this short, its child
    // must not find an empty list beside the old stamp.
    stamp_.store((stamp() + 1) % kStamps, kRelaxed);
    for (Run& run : runs_) {
      const std::uintptr_t thread = run.thread.load(kRelaxed) & ~kHasForked;
      if (thread != 0) run.thread.store(thread == survivor ? thread | kHasForked : 0, kRelease);
    }
  }

 private:
  static constexpr std::size_t kEntries = kBuckets < 32 ? 2 : kBuckets / 16;
  static constexpr std::uintptr_t kHasForked = 1;

  struct Run {
    Atomic<std::uintptr_t> thread;  // A thread_pointer(), perhaps with kHasForked. Zero if free.
    Atomic<const void*> once;
  };

  Atomic<std::uint32_t> stamp_;
  Atomic<bool> has_been_full_;
  alignas(kCacheLine) std::array<Run, kEntries> runs_;
};

inline OnceRuns& once_runs() noexcept {
  notice_fork(table().once, [](std::uintptr_t survivor) {
    table().once.as<OnceRuns>().forget_all_but(survivor);
  });
  return table().once.as<OnceRuns>();
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_ONCE_RUNS_H_
