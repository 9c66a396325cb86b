// How copies of parklot find the one ProcessBlock on macOS: by a weak symbol, which the loader
// merges among the libraries that export it.
#if !defined(__ELF__) && !defined(_WIN32)

#include <atomic>

#include "parklot/platform/internal/os_basics.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {

static_assert(kTableLayout == 12, "the name below must change with the layout");
extern "C" {
[[gnu::weak]] PARKLOT_INTERNAL_API constinit std::atomic<ProcessBlock*> parklot_block_v12{nullptr};
}

ProcessBlock& process_block() noexcept {
  ProcessBlock* block = parklot_block_v12.load(kAcquire);
  if (block != nullptr) return *block;
  // The loser of a race wastes only addresses, since it never touches its pages.
  auto* fresh = static_cast<ProcessBlock*>(map_zeroes(sizeof(ProcessBlock)));
  return parklot_block_v12.compare_exchange_strong(block, fresh) ? *fresh : *block;
}

}  // namespace parklot::internal

#endif  // !__ELF__ && !_WIN32
