#include "platform/os.h"

#include <mutex>

#include "parklot/parking/parking_lot.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace monorepo {

void park_then_lock(const void* key, parklot::Mutex& mutex) {
  static_cast<void>(parklot::park(key, [] { return true; }));
  const std::lock_guard lock(mutex);
}

const void* table() { return &parklot::internal::process_block(); }

}  // namespace monorepo
