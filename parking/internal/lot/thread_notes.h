// What all copies of the library must agree on about a thread, to keep its place in a queue, to
// catch misuse and to notice a fork. It lives in a HintTable, so any of it may be lost.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_THREAD_NOTES_H_
#define PARKLOT_PARKING_INTERNAL_LOT_THREAD_NOTES_H_

#include <cstdint>

#include "parklot/parking/internal/lot/hint.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// The thread's last park. If its next one rejoins the same queue at the front, it continues this
// one.
struct LastPark {
  Hint<const void*> address;
  Hint<Nanos> began;
  Hint<std::uint8_t> times_passed;
  Hint<std::uint32_t> micros;  // From then to its end. Kept only for blame.h.
};

struct alignas(kCacheLine) ThreadNotes {
  LastPark last_park;
  // One more than the number of the bucket whose lock the thread holds, or zero.
  Hint<std::uint16_t> held_bucket;
  // What epoch_mark() said when the thread last forked. See fork.cc.
  Hint<std::uint8_t> epoch_before_fork;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_THREAD_NOTES_H_
