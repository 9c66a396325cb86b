// The names of stop_token_fwd.h, with their definitions.
#ifndef PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_
#define PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_

#include "parklot/platform/internal/stop_token_fwd.h"

#ifdef __cpp_lib_jthread
#include <stop_token>
#endif

#endif  // PARKLOT_PLATFORM_INTERNAL_STOP_TOKEN_H_
