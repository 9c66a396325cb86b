// Lets an ending thread finish this library's code before the library is unloaded.
#ifndef PARKLOT_PLATFORM_INTERNAL_OS_UNLOADING_H_
#define PARKLOT_PLATFORM_INTERNAL_OS_UNLOADING_H_

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// For the destructor of a pthread key that is about to wake a thread, which may then call dlclose.
// Makes that wait until the destructor has returned. It does nothing unless the system uses ELF.
void hold_off_unloading() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_OS_UNLOADING_H_
