#include "parklot/primitives/internal/snapshot/held_word.h"

#include "parklot/parking/internal/waiting/releases.h"
#include "parklot/parking/internal/waiting/spin.h"
#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal::held_word {
namespace {

// Under the queue's lock. Asks for a wake and returns true, unless the word has changed.
bool mark_awaited(Word& word, std::uint64_t value) noexcept {
  std::uint64_t seen = value;
  while (!word.compare_exchange_weak(seen, value | kAwaited, kRelaxed, kRelaxed)) {
    if (!holds(seen, value)) return false;
  }
  return true;
}

}  // namespace

void finish_release(Word& word, std::uint64_t value, KeyKind kind, bool has_stored) noexcept {
  if (!has_stored) {
    tsan::will_release(&word);
    if ((word.exchange(value, kRelease) & kAwaited) == 0) return note_uncontended_release(&word);
  }
  unpark_all(Key(&word, kind));
}

bool await_release(Word& word, std::uint64_t value, KeyKind kind,
                   const Deadline& deadline) noexcept {
  const auto released = [&] {
    return tsan::did_acquire(&word, !holds(word.load(kAcquire), value));
  };
  if (spin_until(released, deadline)) return true;
  if (deadline.expired()) return false;

  const HeatPin pin(&word);
  const auto mark = [&] { return mark_awaited(word, value); };
  // The token tells the diagnostics which lock a reader's slot is held for.
  const ParkOptions options{.deadline = deadline, .token = narrow<Token>(value), .spin = false};
  while (!released()) {
    const ParkResult result = park(Key(&word, kind), mark, options);
    if (result.status == ParkStatus::kTimedOut) return false;
  }
  return true;
}

}  // namespace parklot::internal::held_word
