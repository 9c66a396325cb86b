// Compiles only if the types have their promised sizes. Both builds' tests include it.
#ifndef PARKLOT_TESTS_PARKING_DIAGNOSTICS_SIZES_H_
#define PARKLOT_TESTS_PARKING_DIAGNOSTICS_SIZES_H_

#include <cstdint>

#include "parklot/primitives/condvar.h"
#include "parklot/primitives/fair_mutex.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/once.h"
#include "parklot/primitives/recursive_mutex.h"
#include "parklot/primitives/rw_lock.h"

static_assert(sizeof(parklot::Mutex) == 1);
static_assert(sizeof(parklot::FairMutex) == 1);
static_assert(sizeof(parklot::Once) == 1);
static_assert(sizeof(parklot::Guarded<std::uint8_t>) == 2);
static_assert(sizeof(parklot::Condvar) == sizeof(void*));
static_assert(sizeof(parklot::RwLock) == sizeof(void*));
static_assert(sizeof(parklot::RecursiveMutex) == 2 * sizeof(void*));

#endif  // PARKLOT_TESTS_PARKING_DIAGNOSTICS_SIZES_H_
