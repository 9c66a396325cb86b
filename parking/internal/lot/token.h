// What waiters and wakers tell each other. Both names are public, through parking_lot.h.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_TOKEN_H_
#define PARKLOT_PARKING_INTERNAL_LOT_TOKEN_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot {

// A word that a waiter shows to unpark_filter, or that a waker sends to the threads it wakes.
using Token = std::uintptr_t;

// What unpark_filter does with one waiter.
enum class FilterOp {
  kUnpark,  // Wake it, and go on to the next.
  kSkip,    // Leave it queued, and go on to the next.
  kStop,    // Leave it and all behind it queued.
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_INTERNAL_LOT_TOKEN_H_
