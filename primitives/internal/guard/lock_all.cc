#include "parklot/primitives/internal/guard/lock_all.h"

#include <algorithm>
#include <cstddef>
#include <functional>

#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {
namespace {

using std::chrono::microseconds;

// One try at all the locks. Unless it has got them all, it lets go of those that it has.
class Round {
 public:
  Round(std::span<AnyLock> locks, std::size_t first) : locks_(locks), first_(first) {}
  Round(const Round&) = delete;
  Round& operator=(const Round&) = delete;

  ~Round() {
    if (held_ == locks_.size()) return;
    while (held_ != 0) {
      --held_;
      next().unlock(next().address);
    }
  }

  bool take_all(microseconds patience) {
    next().lock(next().address);
    for (held_ = 1; held_ != locks_.size(); ++held_) {
      if (!next().try_lock_for(next().address, patience)) return false;
    }
    return true;
  }

  // Of the first lock that is not held.
  [[nodiscard]] std::size_t index() const { return (first_ + held_) % locks_.size(); }

 private:
  [[nodiscard]] AnyLock& next() const { return locks_[index()]; }

  std::span<AnyLock> locks_;
  std::size_t first_;
  std::size_t held_ = 0;
};

}  // namespace

void lock_all_of(std::span<AnyLock> locks) {
  // Through pointers: comparing a span's iterators would make GCC export a symbol that keeps the
  // library from ever being unloaded.
  std::sort(locks.data(), locks.data() + locks.size(),
            [](const AnyLock& one, const AnyLock& other) {
              return std::less<>()(one.address, other.address);
            });
  for (std::size_t i = 1; i < locks.size(); ++i) {
    if (locks[i].address == locks[i - 1].address) {
      fatal("lock_together was given the same Guarded twice");
    }
  }
  microseconds patience(tuning::kFairnessDelay / tuning::kMicro);
  std::size_t first = 0;
  for (unsigned rounds = 0;; ++rounds) {
    const bool is_patient = rounds >= tuning::kHastyRounds && rounds % 2 == 0;
    Round round(locks, is_patient ? 0 : first);
    if (round.take_all(is_patient ? patience : microseconds(0))) return;
    first = round.index();
    if (is_patient && locks[first].is_timed && patience < std::chrono::hours(1)) patience *= 2;
  }
}

}  // namespace parklot::internal
