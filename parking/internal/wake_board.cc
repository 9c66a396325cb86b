#include "parklot/parking/internal/wake_board.h"

#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// A board's cursor holds, from the high bits down: the round, its number of entries, and the next
// entry to take. Each thread that is asked to help may raise the last once beyond the end. Every
// batch that asks also sets the cursor afresh, so that cannot add up to more than there are
// threads.
constexpr unsigned kRoundShift = 32;
constexpr unsigned kCountShift = 22;
constexpr std::uint32_t kNextMask = (1U << kCountShift) - 1;
static_assert(kWakesPerBoard < 1U << (kRoundShift - kCountShift));

WakeBoard& board_of(std::uint32_t bucket) {
  auto& boards = process_state().wake_boards;
  return boards[bucket % boards.size()];
}

// Returns false if no entry was left.
bool wake_next(WakeBoard& board) {
  // Acquire: pairs with the release that began the round, so our call comes after the signal.
  const std::uint64_t cursor = board.cursor.fetch_add(1, kAcquire);
  const auto low = static_cast<std::uint32_t>(cursor);
  if ((low & kNextMask) >= low >> kCountShift) return false;
  wake_one(board.words[low & kNextMask].load(kRelaxed));
  // Release: a waker that sees the mark may reuse the entry, which we must have read by then.
  board.marks[low & kNextMask].store(static_cast<std::uint32_t>(cursor >> kRoundShift), kRelease);
  return true;
}

}  // namespace

SharedWakes::SharedWakes(std::uint32_t bucket) noexcept : board_(&board_of(bucket)) {
  // Acquire: pairs with the release below.
  if (board_->is_taken.exchange(true, kAcquire)) board_ = nullptr;
}

SharedWakes::~SharedWakes() {
  if (board_ == nullptr) return;
  work_through();
  board_->is_taken.store(false, kRelease);
}

void SharedWakes::add(const Atomic<std::uint32_t>* word) noexcept {
  if (board_ == nullptr) return wake_one(word);
  board_->words[count_].store(word, kRelaxed);
  if (++count_ == kWakesPerBoard) work_through();
}

void SharedWakes::work_through() noexcept {
  const std::uint32_t round = board_->round + 1;
  board_->round = round;
  board_->cursor.store(std::uint64_t{round} << kRoundShift | count_ << kCountShift, kRelease);
  while (wake_next(*board_)) {
  }
  for (std::uint32_t i = 0; i < count_; ++i) {
    if (load_in_scan(board_->marks[i], kAcquire) != round)
      wake_one(board_->words[i].load(kRelaxed));
  }
  count_ = 0;
}

void help_to_wake(std::uint32_t bucket) noexcept {
  WakeBoard& board = board_of(bucket);
  for (std::uint32_t left = tuning::kMostWakesPerHelper; left != 0 && wake_next(board);) --left;
}

}  // namespace parklot::internal
