// How a writer that has the gate of an RwLock waits for the readers inside. word.h has the
// overview. An upgrader does the same, once it has changed kUpgrader to kWriter.
//
// The writer keeps new readers out, or overlapping reads would starve it. But a reader inside may
// be waiting for one of those new reads: its own nested read, or that of a thread to which it has
// given work. The lock cannot tell such a reader from one that is merely slow. So the writer first
// spins with the readers shut out, which is enough for most reads to end. Then it sweeps the slots
// (reading.cc), and waits until the count is zero. Once it has parked, it goes through phases:
//
//   shut   open   nesting   shut          open          nesting
//   |------|------|------|-------------|-------------|-------------| ...
//
//   shut     New readers wait. This ends reads that depend on no other, however they overlap.
//   open     kLetsPass is set, and new readers may join those inside. So no reader hangs.
//   nesting  Only threads that seem to be inside already may pass (nesting.h). This ends nested
//            reads that overlap. Each shut phase would catch some between the outer and the inner.
//
// Each round of three is twice as long as the last. So its phases soon outlast a read, and the
// writer gets in after a few times that length. But it may be kept out for long by one slow read,
// or for good by overlapping reads that wait for other threads' reads. On glibc, readers would not
// notice. So from 0.1 s on, the open phases grow faster than the others. A reader's longest wait
// then grows only as the square root of the writer's, and the writer waits longer for it.
//
// If a program's reads nest all the time, each write would cost it a whole shut phase. So a writer
// that gets in during an open phase leaves a hint, and the next writers spin with kLetsPass set.
// One that gets in during a nesting phase does not, because ordinary slow reads end there too.
//
// The writer gets in whenever the count reaches zero, in any phase. If its deadline passes, it
// leaves the gate again. A failed upgrade goes back to kUpgrader, and admits the readers that have
// queued meanwhile.
#include <chrono>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/blame.h"
#include "parklot/parking/internal/diagnostics/hooks/contention.h"
#include "parklot/parking/internal/lot/ticker.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/primitives/internal/rw/nesting.h"
#include "parklot/primitives/internal/rw/tuning.h"
#include "parklot/primitives/internal/rw/word.h"

namespace parklot::internal {
namespace {

// The last phase is an open one, and has no end. Outside the model checker it begins after years.
#ifdef PARKLOT_INTERNAL_MODEL
constexpr unsigned kMostPhases = 5;
#else
constexpr unsigned kMostPhases = 80;
#endif

}  // namespace

Nanos RwWord::Phases::advance(RwWord& lock) noexcept {
  if (begun_ == kMostPhases) return 0;
  const Nanos now = steady_now();
  // A signal may have cut the sleep short. But if the clock stands still, each sleep is a phase.
  if (std::exchange(called_at_, now) != now && now < ends_at_) return ends_at_ - now;
  if (begun_ == 0) began_at_ = now;
  const unsigned round = begun_++ / kPerRound;
  Nanos length = tuning::kFirstDrainPhase << round;
  // Relaxed: a reader that finds the lock shut does so under the lock of the queue that we empty.
  if (is_open()) {
    if (round > tuning::kEvenDrainRounds) length <<= round - tuning::kEvenDrainRounds;
    lock.word_.fetch_or(kLetsPass, kRelaxed);
    if (blame::is_on()) blame::leave_charge_for_gate(&lock, began_at_);
    unpark_all(queue_of(&lock, kToRead), kRetry);
  } else {
    lock.word_.fetch_and(~kLetsPass, kRelaxed);
    if (begun_ % kPerRound == kShut) nesting::forget_all(&lock);
  }
  ends_at_ = now + length;
  return begun_ == kMostPhases ? 0 : length;
}

bool RwWord::end_draining_if_uncounted() noexcept {
  // Acquire: pairs with the release of each counted reader, and of a sweep.
  for (Word word = peek(); (word & kCounted) == 0;) {
    if (word_.compare_exchange_weak(word, word & ~(kDraining | kLetsPass | kAwaited | kGroups),
                                    kAcquire, kRelaxed)) {
      return true;
    }
  }
  return false;
}

bool RwWord::try_end_draining() noexcept {
  const Word word = peek();
  if ((word & kDraining) == 0) return true;
  // A forked child must mark the slots that it has inherited before their group bits are cleared.
  notice_inherited_reads();
  return all_slots(word, [](SlotRef slot) { return !slot.has_reader(); }) &&
         end_draining_if_uncounted();
}

bool RwWord::mark_awaited() noexcept {
  Word word = peek();
  while ((word & kCounted) != 0) {
    if (word_.compare_exchange_weak(word, word | kAwaited, kRelaxed, kRelaxed)) return true;
  }
  return false;
}

bool RwWord::drain(const Deadline& deadline) noexcept {
  if (try_end_draining()) return true;
  if (deadline.expired()) return false;
  const events::Contention contention(key());
  Hint<std::uint8_t>& open_spins = nesting::open_spins[bucket_of(this)];
  if (const std::uint8_t left = open_spins; left != 0) {
    open_spins = left - 1;
    word_.fetch_or(kLetsPass, kRelaxed);
  }
  const auto spin = [&](auto done) {
    return spin_until(done, deadline, {blame::count_of(this), this});
  };
  const auto empties = [&](SlotRef slot) {
    return !slot.has_reader() || spin([&slot] { return !slot.has_reader(); });
  };
  const auto ends = [this] { return end_draining_if_uncounted(); };
  if (all_slots(peek(), empties) && spin(ends)) return true;

  sweep();
  // One reader that is left has probably lost its CPU. Several have probably only just been woken.
  if ((peek() & kCount) > kReader && spin(ends)) return true;
  Phases phases;
  const auto tick = [&] { return phases.advance(*this); };
  Ticker ticker(deadline, tick);
  const auto mark = [this] { return mark_awaited(); };
  while (!ends()) {
    const ParkOptions options{.deadline = deadline, .spin = false};
    if (lot::park(drain_key(this), mark, options, ticker.sleeper()).status ==
        ParkStatus::kTimedOut) {
      return false;
    }
  }
  if (phases.is_open()) open_spins = tuning::kOpenSpins;
  return true;
}

// The try forms look for readers before they set kWriter, so that a try that is bound to fail does
// not stop new readers. They look again afterwards, and that look is the one that counts.

bool RwWord::try_write() noexcept {
  if (has_readers() || !try_enter(kToWrite)) return false;
  if (try_end_draining()) return true;
  leave_gate(kWriter, 0);
  return false;
}

void RwWord::write_slow() noexcept { write_until(Deadline::never()); }

bool RwWord::write_until(const Deadline& deadline) noexcept {
  if (deadline.expired()) return false;
  Word word = peek();
  const bool at_once = is_open(word, kToWrite) && try_swap_in(word, kToWrite, 0);
  if (!at_once && !enter(kToWrite, deadline)) return false;
  if (drain(deadline)) return true;
  leave_gate(kWriter, 0);
  return false;
}

bool RwWord::try_upgrade() noexcept {
  return !has_readers() && upgrade(Deadline::after(std::chrono::seconds(0)));
}

bool RwWord::upgrade_until(const Deadline& deadline) noexcept {
  return !deadline.expired() && upgrade(deadline);
}

bool RwWord::upgrade(const Deadline& deadline) noexcept {
  if ((word_.fetch_add((kWriter | kDraining) - kUpgrader, kSeqCst) & kUpgrader) == 0) {
    fatal("upgrade of an RwLock that is not held in upgrade mode");
  }
  if (drain(deadline)) return true;
  leave_gate(kWriter, kUpgrader);
  return false;
}

}  // namespace parklot::internal
