// What parklot asks of the compiler, and the attributes that its headers use.
#ifndef PARKLOT_PLATFORM_CONFIG_H_
#define PARKLOT_PLATFORM_CONFIG_H_

#if (defined(_MSVC_LANG) ? _MSVC_LANG : __cplusplus) < 202002L
#if defined(_MSC_VER) && !defined(__clang__)
#error "parklot needs C++20: compile with /std:c++20 or later"
#else
// GCC and Clang go on after an #error, and bury it under pages more. A missing file stops them.
#include "parklot needs C++20: compile with -std=c++20 or later"
#endif
#endif

// Marks what a shared build of the library exports.
#define PARKLOT_API __attribute__((visibility("default")))

#define PARKLOT_NOINLINE __attribute__((noinline))

// Keeps a variable that nothing refers to, even from the linker's garbage collection where
// possible.
#if defined(__ELF__) && __has_attribute(retain)
#define PARKLOT_INTERNAL_KEEP __attribute__((used, retain))
#else
#define PARKLOT_INTERNAL_KEEP __attribute__((used))
#endif

// Before a short loop of known length, so that its values can stay in registers.
#define PARKLOT_INTERNAL_UNROLL _Pragma("GCC unroll 8")

namespace parklot::internal {

// Guards the checks that cost time on a fast path. It changes no layout and no protocol, so code
// built with and without NDEBUG can share a lock.
#ifdef NDEBUG
constexpr bool kDebug = false;
#else
constexpr bool kDebug = true;
#endif

// Fields that different threads write are kept this far apart.
inline constexpr unsigned kCacheLine = 64;

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_CONFIG_H_
