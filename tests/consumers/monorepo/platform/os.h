// A library of the project's that uses parklot, built with hidden visibility.
#ifndef MONOREPO_PLATFORM_OS_H_
#define MONOREPO_PLATFORM_OS_H_

#include "parklot/primitives/mutex.h"
#include "platform/config.h"

namespace monorepo {

// Parks on `key`, and then takes and releases `mutex`.
MONOREPO_API void park_then_lock(const void* key, parklot::Mutex& mutex);

// The table that this library's inlined unlocks read.
MONOREPO_API const void* table();

}  // namespace monorepo

#endif  // MONOREPO_PLATFORM_OS_H_
