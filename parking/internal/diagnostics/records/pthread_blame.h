// Finding out who causes waiting for a pthread lock, for the holder profile.
//
// The waiters for such a lock are in no queue of ours. So each lock that has any gets an account,
// which grows by one period for each of them at each sample point (sampling.h). A holder empties it
// as it unlocks, and is charged with what it finds. A waiter that gets the lock empties it too,
// because the lock has stood free meanwhile, which is no holder's doing.
//
// A race or a crowded table can lose a sample, or give it to the next holder. A waiter that never
// returns from its call stays in the account until the profile is started again.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_PTHREAD_BLAME_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_PTHREAD_BLAME_H_

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal::pthread_blame {

extern PthreadAccounts accounts;

// Forgets all waiters.
PARKLOT_INTERNAL_API void begin_afresh() noexcept;

PARKLOT_INTERNAL_API void add_waiter(const void* lock, Nanos now) noexcept;
PARKLOT_INTERNAL_API void remove_waiter(const void* lock, Nanos now, bool has_locked) noexcept;

// Empties the lock's account, and returns what was in it.
PARKLOT_INTERNAL_API WaitTotal collect(const void* lock) noexcept;

}  // namespace parklot::internal::pthread_blame

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_PTHREAD_BLAME_H_
