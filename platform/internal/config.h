// What parklot asks of the compiler, and the attributes that its headers use.
#ifndef PARKLOT_PLATFORM_INTERNAL_CONFIG_H_
#define PARKLOT_PLATFORM_INTERNAL_CONFIG_H_

#if (defined(_MSVC_LANG) ? _MSVC_LANG : __cplusplus) < 202002L
#if defined(_MSC_VER) && !defined(__clang__)
#error "parklot needs C++20: compile with /std:c++20 or later"
#else
// GCC and Clang go on after an #error, and bury it under pages more. A missing file stops them.
#include "parklot needs C++20: compile with -std=c++20 or later"
#endif
#endif

// PARKLOT_INTERNAL_API marks the functions and classes that a shared build exports. On Windows the
// build defines PARKLOT_DLL for all code that uses parklot as a DLL, and PARKLOT_INTERNAL_EXPORTS
// inside each of parklot's DLLs. No variable is exported and no function is marked as imported, so
// that one macro serves all of those DLLs.
#ifndef _WIN32
#define PARKLOT_INTERNAL_API __attribute__((visibility("default")))
#elif defined(PARKLOT_DLL) && defined(PARKLOT_INTERNAL_EXPORTS)
#define PARKLOT_INTERNAL_API __declspec(dllexport)
#else
#define PARKLOT_INTERNAL_API
#endif

// Keeps a name from being exported, so that each program or shared library has its own instance, as
// on Windows. A class template's constants need it too: GCC exports them from an explicit
// instantiation in a way that keeps the library from ever being unloaded.
#ifdef _WIN32
#define PARKLOT_INTERNAL_HIDDEN
#else
#define PARKLOT_INTERNAL_HIDDEN __attribute__((visibility("hidden")))
#endif

// PARKLOT_INTERNAL_UNROLL goes before a short loop of known length, so that its values can stay in
// registers.
#if defined(__GNUC__) || defined(__clang__)
#define PARKLOT_INTERNAL_ALWAYS_INLINE __attribute__((always_inline)) inline
#define PARKLOT_INTERNAL_NOINLINE __attribute__((noinline))
#define PARKLOT_INTERNAL_COLD __attribute__((cold))
#define PARKLOT_INTERNAL_UNROLL _Pragma("GCC unroll 8")
#else
#define PARKLOT_INTERNAL_ALWAYS_INLINE __forceinline
#define PARKLOT_INTERNAL_NOINLINE __declspec(noinline)
#define PARKLOT_INTERNAL_COLD
#define PARKLOT_INTERNAL_UNROLL
#endif

// A condition that is true so seldom that its branch should be compiled small, and not padded. With
// [[unlikely]] alone, that adds a sixth to the code of each lock and unlock.
#if defined(__GNUC__) || defined(__clang__)
#define PARKLOT_INTERNAL_RARELY(condition) \
  __builtin_expect_with_probability(condition, true, 0.0001)
#else
#define PARKLOT_INTERNAL_RARELY(condition) (condition)
#endif

// Keeps a variable that nothing refers to, even from the linker's garbage collection where
// possible.
#if !defined(__GNUC__) && !defined(__clang__)
#define PARKLOT_INTERNAL_KEEP [[maybe_unused]]
#elif !defined(__ELF__)
#define PARKLOT_INTERNAL_KEEP __attribute__((used))
#elif __has_attribute(retain)
#define PARKLOT_INTERNAL_KEEP __attribute__((used, retain))
#else
#define PARKLOT_INTERNAL_KEEP __attribute__((used))
#endif

// Microsoft's ABI ignores the standard spelling.
#if __has_cpp_attribute(msvc::no_unique_address)
#define PARKLOT_INTERNAL_NO_UNIQUE_ADDRESS [[msvc::no_unique_address]]
#elif __has_cpp_attribute(no_unique_address)
#define PARKLOT_INTERNAL_NO_UNIQUE_ADDRESS [[no_unique_address]]
#else
#define PARKLOT_INTERNAL_NO_UNIQUE_ADDRESS
#endif

// After a member function: its result must not outlive the object, and Clang warns if it does.
#if __has_cpp_attribute(clang::lifetimebound)
#define PARKLOT_INTERNAL_LIFETIME_BOUND [[clang::lifetimebound]]
#else
#define PARKLOT_INTERNAL_LIFETIME_BOUND
#endif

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

// A cast that narrows on some targets and does nothing on others. Written in place, it would draw
// GCC's -Wuseless-cast on the latter.
template <typename To, typename From>
constexpr To narrow(From value) noexcept {
  return static_cast<To>(value);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_CONFIG_H_
