#include "parklot/parking/internal/readers/state.h"

#include <cstdint>

#include "parklot/parking/internal/readers/rows.h"

namespace parklot::internal {

// The child's own threads may be using the slots meanwhile.
void mark_inherited_reads(std::uintptr_t /*survivor*/) {
  ReaderState& state = reader_state();
  all_used_rows([&](std::uint32_t row) {
    for (ReaderSlot& slot : state.rows[row].columns) {
      std::uint64_t word = slot.load(kRelaxed);
      if (word == 0) continue;
      if ((word & kPrivateSlot) == 0)
        slot.compare_exchange_strong(word, word | kInheritedSlot, kRelaxed);
      state.has_inherited_reads.store(true, kRelaxed);
    }
    return true;
  });
}

}  // namespace parklot::internal
