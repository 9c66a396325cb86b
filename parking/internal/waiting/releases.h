// What an atomic release tells the waiting policy. None of these touches the lock, which may have
// been freed.
#ifndef PARKLOT_PARKING_INTERNAL_WAITING_RELEASES_H_
#define PARKLOT_PARKING_INTERNAL_WAITING_RELEASES_H_

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// For a release that has found waiters. It counts a section, if the lock is in a trial (gauge.h).
PARKLOT_INTERNAL_API void note_section(const void* lock) noexcept;

// For one that has found none. It does the same, collects any pending charge (blame.h), and now and
// then cools the lock's heat flag (heat.h).
PARKLOT_INTERNAL_API void note_uncontended_release(const void* lock) noexcept;

// Only the part of that which cools the flag. A signal handler may call it.
PARKLOT_INTERNAL_API void note_uncontended_notify(const void* address) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_WAITING_RELEASES_H_
