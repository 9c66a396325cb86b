// A sequence counter: readers that write nothing, and retry if a writer got in their way.
#ifndef PARKLOT_PRIMITIVES_SEQ_COUNT_H_
#define PARKLOT_PRIMITIVES_SEQ_COUNT_H_

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <type_traits>

#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/primitives/internal/snapshot/held_word.h"

namespace parklot {
namespace internal {

// Copies a T to or from memory that other threads use, in atomic pieces as wide as `Alignment`
// allows. The loads acquire and the stores release, which orders them against the counter without a
// fence: ThreadSanitizer does not understand fences.
template <typename T, std::size_t Alignment>
class RacyCopy {
  static_assert(std::is_trivially_copyable_v<T>,
                "a reader may see a half-written value, so it must be trivially copyable");

  using Half = std::conditional_t<Alignment >= 2, std::uint16_t, std::uint8_t>;
  using Full = std::conditional_t<Alignment >= 4, std::uint32_t, Half>;
  using Piece = std::conditional_t<Alignment >= sizeof(void*), std::uintptr_t, Full>;
  static constexpr std::size_t kWhole = sizeof(T) - sizeof(T) % sizeof(Piece);

 public:
  // Not yet a T, because a torn one need not be valid.
  using Bytes = std::array<unsigned char, sizeof(T)>;

  static Bytes load(const T& shared) noexcept {
    const auto* from = reinterpret_cast<const unsigned char*>(std::addressof(shared));
    Bytes bytes;
    PARKLOT_INTERNAL_UNROLL
    for (std::size_t at = 0; at != kWhole; at += sizeof(Piece)) {
      const auto piece = load_racy<Piece>(from + at);
      std::memcpy(&bytes[at], &piece, sizeof piece);
    }
    for (std::size_t at = kWhole; at != sizeof(T); ++at)
      bytes[at] = load_racy<std::uint8_t>(from + at);
    return bytes;
  }

  static void store(T& shared, const T& value) noexcept {
    auto* to = reinterpret_cast<unsigned char*>(std::addressof(shared));
    const auto* from = reinterpret_cast<const unsigned char*>(std::addressof(value));
    for (std::size_t at = 0; at != kWhole; at += sizeof(Piece)) {
      Piece piece = 0;
      std::memcpy(&piece, from + at, sizeof piece);
      store_racy(to + at, piece);
    }
    for (std::size_t at = kWhole; at != sizeof(T); ++at)
      store_racy<std::uint8_t>(to + at, from[at]);
  }
};

}  // namespace internal

// Guards fields of your own. The caller keeps writers from overlapping, with a Mutex for instance,
// and touches the fields through load() and store() wherever a reader and a writer may meet.
//
//   count.write_begin();                      SeqCount::Sequence sequence;
//   SeqCount::store(low, 1);                  do {
//   SeqCount::store(high, 2);                   sequence = count.read_begin();
//   count.write_end();                          sum = SeqCount::load(low) + SeqCount::load(high);
//                                             } while (!count.consistent(sequence));
//
// Until consistent() has said so, what was loaded may be any mixture of old and new bytes: do not
// follow it as a pointer or use it as an index. Readers never delay a writer, and busy writers can
// starve a reader. The counter has 62 bits, so it cannot come round during a read.
class SeqCount {
 public:
  using Sequence = std::uint64_t;

  constexpr SeqCount() noexcept = default;
  SeqCount(const SeqCount&) = delete;
  SeqCount& operator=(const SeqCount&) = delete;

  void write_begin() noexcept {
    const Sequence sequence = word_.load(internal::kRelaxed);
    if (internal::kDebug && (sequence & kWriting) != 0) {
      internal::fatal("write_begin on a SeqCount that is already being written");
    }
    // Relaxed: each store() that follows is a release, so a reader that sees one sees this.
    word_.store(sequence | kWriting, internal::kRelaxed);
  }

  void write_end() noexcept {
    const Sequence sequence = word_.load(internal::kRelaxed);
    if (internal::kDebug && (sequence & kWriting) == 0) {
      internal::fatal("write_end on a SeqCount without a write_begin");
    }
    internal::held_word::release(word_, (sequence | (kStep - 1)) + 1, internal::KeyKind::kSeqCount);
  }

  // Waits for a write in progress to end, and parks if that takes long.
  [[nodiscard]] Sequence read_begin() const noexcept {
    for (;;) {
      // Acquire: pairs with the release in write_end().
      const Sequence sequence = word_.load(internal::kAcquire);
      if ((sequence & kWriting) == 0) [[likely]] {
        return sequence;
      }
      await_writer(sequence);
    }
  }

  // Empty while a write is in progress.
  [[nodiscard]] std::optional<Sequence> try_read_begin() const noexcept {
    const Sequence sequence = word_.load(internal::kAcquire);
    return (sequence & kWriting) == 0 ? std::optional(sequence) : std::nullopt;
  }

  // Whether no write has begun since `sequence` was read.
  [[nodiscard]] bool consistent(Sequence sequence) const noexcept {
    // Relaxed: each load() before it is an acquire.
    return word_.load(internal::kRelaxed) == sequence;
  }

  // How many writes have ended.
  [[nodiscard]] std::uint64_t version() const noexcept {
    return word_.load(internal::kAcquire) / kStep;
  }

  template <typename T>
  [[nodiscard]] static T load(const T& field) noexcept {
    return std::bit_cast<T>(internal::RacyCopy<T, alignof(T)>::load(field));
  }

  template <typename T>
  static void store(T& field, const std::type_identity_t<T>& value) noexcept {
    internal::RacyCopy<T, alignof(T)>::store(field, value);
  }

 private:
  // Bit 0 is held_word::kAwaited, which only a reader that parks behind a stalled writer sets.
  static constexpr Sequence kWriting = 2;
  static constexpr Sequence kStep = 4;

  PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE void await_writer(
      Sequence sequence) const noexcept {
    internal::held_word::await_release(word_, sequence & ~internal::held_word::kAwaited,
                                       internal::KeyKind::kSeqCount, Deadline::never());
  }

  mutable internal::held_word::Word word_{0};
};

static_assert(sizeof(SeqCount) == 8);

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_SEQ_COUNT_H_
