// The names by which parklot-run and its two libraries find each other.
#ifndef PARKLOT_TOOLS_PRELOAD_NAMES_H_
#define PARKLOT_TOOLS_PRELOAD_NAMES_H_

namespace parklot::internal::preload {

constexpr const char* kPreloadLibrary = "libparklot-preload.so";
constexpr const char* kProfileLibrary = "libparklot-preload-profile.so";

// The absolute path of the file to which every process adds its profile.
constexpr const char* kProfileVariable = "PARKLOT_RUN_PROFILE";

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_NAMES_H_
