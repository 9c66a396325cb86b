// The names by which parklot-run and its two libraries find each other.
#ifndef PARKLOT_TOOLS_PRELOAD_NAMES_H_
#define PARKLOT_TOOLS_PRELOAD_NAMES_H_

#include "parklot/parking/internal/lot/hint.h"

namespace parklot::internal::preload {

constexpr const char* kPreloadLibrary = "libparklot-preload.so";
constexpr const char* kProfileLibrary = "libparklot-preload-profile.so";

// Set for any profile, to the name of the store (store_layout.h).
constexpr const char* kStoreVariable = "PARKLOT_RUN_STORE";

// The function of the second library that the first calls, with that name and with a note from
// restrictions.h.
constexpr const char* kStartRecording = "parklot_start_recording";
using StartRecording = void (*)(const char* store, const Hint<bool>* may_be_sandboxed);

// What AddressSanitizer needs to be told. See shared/sanitizer.cc.
constexpr const char* kSanitizerOption = "verify_asan_link_order=0";

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_NAMES_H_
