// A word that one thread holds for a while and releases by a store, while any number of others may
// wait for that. Waiters set kAwaited in it, and heat.h says why the store cannot lose them.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_HELD_WORD_H_
#define PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_HELD_WORD_H_

#include <cstdint>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/fence/heat.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::held_word {

using Word = Atomic<std::uint64_t>;

// May be set with nobody there, after a timeout or a fork; the release clears it.
inline constexpr std::uint64_t kAwaited = 1;

// Whether the word holds `value`, awaited or not.
constexpr bool holds(std::uint64_t word, std::uint64_t value) noexcept {
  return (word & ~kAwaited) == value;
}

// The rest of release(), if a plain store was not enough.
PARKLOT_INTERNAL_API void finish_release(Word& word, std::uint64_t value, KeyKind kind,
                                         bool has_stored) noexcept;

// Stores `value` with release order, and wakes the waiters.
inline void release(Word& word, std::uint64_t value, KeyKind kind) noexcept {
  release_by_store(word, value, [&word, value, kind](bool has_stored) {
    finish_release(word, value, kind, has_stored);
  });
}

// Waits until the word no longer holds `value`, and acquires its release. False at the deadline.
PARKLOT_INTERNAL_API bool await_release(Word& word, std::uint64_t value, KeyKind kind,
                                        const Deadline& deadline) noexcept;

}  // namespace parklot::internal::held_word

#endif  // PARKLOT_PRIMITIVES_INTERNAL_SNAPSHOT_HELD_WORD_H_
