// The names by which parklot-run and its two libraries find each other.
#ifndef PARKLOT_TOOLS_PRELOAD_NAMES_H_
#define PARKLOT_TOOLS_PRELOAD_NAMES_H_

#include <pthread.h>

#include <array>
#include <cstdint>

namespace parklot::internal::preload {

constexpr const char* kPreloadLibrary = "libparklot-preload.so";
constexpr const char* kProfileLibrary = "libparklot-preload-profile.so";
// The function of the second that the first calls before the program makes a thread.
// It is given the function with which to make its own.
constexpr const char* kStartListener = "parklot_start_listener";
using CreateThread = int (*)(pthread_t*, const pthread_attr_t*, void* (*)(void*), void*);
using StartListener = void (*)(CreateThread);

enum Profile : std::uint8_t { kWaiters, kHolders, kLocks, kProfiles };

// For each profile, the absolute path of the file to which every process adds it. A path such as
// /dev/stdout leads to whatever each process has open. Where the file has no better name, its
// identity_of() stands before the path, so that a process can tell whether it has the right one.
constexpr std::array<const char*, kProfiles> kFileVariables = {
    "PARKLOT_RUN_PROFILE", "PARKLOT_RUN_PROFILE_HOLDERS", "PARKLOT_RUN_PROFILE_LOCKS"};

// Set for --report, to the id of the process that parklot-run became.
constexpr const char* kReportVariable = "PARKLOT_RUN_REPORT";

// What AddressSanitizer needs to be told. See shared/sanitizer.cc.
constexpr const char* kSanitizerOption = "verify_asan_link_order=0";

// Set for --listen.
constexpr const char* kListenVariable = "PARKLOT_RUN_LISTEN";

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_NAMES_H_
