// A short list that only grows, for what the records refer to by number.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_ROSTER_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_ROSTER_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {

// It takes no lock, and an entry never changes. Two threads that race may both add the same one.
template <typename Entry>
class Roster {
 public:
  // Zero stands for no entry.
  using Number = std::uint8_t;

  // The latest entry for which `bool matches(const Entry&)`.
  template <typename Matches>
  [[nodiscard]] Number search(Matches matches) const noexcept {
    auto number = static_cast<Number>(std::min<std::size_t>(claimed_.load(kRelaxed), kSize));
    while (number != 0 && (find(number) == nullptr || !matches(*find(number)))) --number;
    return number;
  }

  // The same, but if there is none and there is room, it adds one by `fill(Entry&)`.
  template <typename Matches, typename Fill>
  Number enter(Matches matches, Fill fill) noexcept {
    if (const Number known = search(matches); known != 0) return known;
    const std::size_t index =
        claimed_.load(kRelaxed) < kSize ? claimed_.fetch_add(1, kRelaxed) : kSize;
    if (index >= kSize) return 0;
    fill(entries_[index]);
    // Release: pairs with the acquire below.
    is_ready_[index].store(1, kRelease);
    return static_cast<Number>(index + 1);
  }

  [[nodiscard]] const Entry* find(Number number) const noexcept {
    const bool exists = number != 0 && is_ready_[number - 1U].load(kAcquire) != 0;
    return exists ? &entries_[number - 1U] : nullptr;
  }

  static constexpr std::size_t kSize = 255;

 private:
  std::atomic<std::size_t> claimed_{};
  std::array<std::atomic<std::uint8_t>, kSize> is_ready_{};
  std::array<Entry, kSize> entries_{};
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_ROSTER_H_
