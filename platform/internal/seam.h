// The seam between parklot's algorithms and the machine. All memory that a protocol shares between
// threads is declared with the names in this file; all sleeps, clocks and fences are the functions
// of os.h.
//
// The model checker and the simulator each replace the first by defining PARKLOT_INTERNAL_SEAM as
// the name of their own header, and the second at link time. In the real build the names are
// aliases and cost nothing.
#ifndef PARKLOT_PLATFORM_INTERNAL_SEAM_H_
#define PARKLOT_PLATFORM_INTERNAL_SEAM_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

inline constexpr std::memory_order kRelaxed = std::memory_order_relaxed;
inline constexpr std::memory_order kAcquire = std::memory_order_acquire;
inline constexpr std::memory_order kRelease = std::memory_order_release;
inline constexpr std::memory_order kAcqRel = std::memory_order_acq_rel;
inline constexpr std::memory_order kSeqCst = std::memory_order_seq_cst;

}  // namespace parklot::internal

#ifdef PARKLOT_INTERNAL_SEAM
#include PARKLOT_INTERNAL_SEAM
#else

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace parklot::internal {

template <typename T>
using Atomic = std::atomic<T>;

// An atomic on which no protocol depends. The simulator charges for it, and the model ignores it.
template <typename T>
using HintAtomic = std::atomic<T>;

// Ordinary data that several threads use, ordered by a lock or by a release and an acquire.
template <typename T>
using Plain = T;

// One in a run of loads whose addresses do not depend on each other, and whose cache misses a CPU
// therefore overlaps. Only the simulator needs to be told.
template <typename T>
T load_in_scan(const Atomic<T>& word, std::memory_order order) noexcept {
  return word.load(order);
}

// The cheap half of an asymmetric fence: process_fence() makes it a full one, after the fact.
inline void compiler_fence() noexcept { std::atomic_signal_fence(kSeqCst); }

// One step of a busy wait.
inline void cpu_relax() noexcept {
#if defined(_MSC_VER) && (defined(_M_ARM64) || defined(_M_ARM64EC))
  __isb(_ARM64_BARRIER_SY);
#elif defined(_MSC_VER) && (defined(_M_X64) || defined(_M_IX86))
  _mm_pause();
#elif defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ __volatile__("isb" ::: "memory");  // `yield` takes no time on most cores.
#else
  compiler_fence();
#endif
}

// True only if the process has never started a second thread.
inline bool is_single_threaded() noexcept {
#if __has_include(<sys/single_threaded.h>)
  return __libc_single_threaded != 0;
#else
  return false;
#endif
}

// What thread_pointer() returns where it cannot read a register.
PARKLOT_INTERNAL_API std::uintptr_t ask_thread_pointer() noexcept;

// A multiple of four, never zero, distinct among live threads, and the same in every copy of the
// library. The thread that calls fork keeps its value in the child.
//
// Each call reads it afresh, hence `volatile`. A fiber may change threads in the middle of a
// function, and compilers assume that it cannot: they would reuse an earlier answer of pthread_self
// or __builtin_thread_pointer.
inline std::uintptr_t thread_pointer() noexcept {
  std::uintptr_t pointer = 0;
#if defined(__linux__) && defined(__x86_64__) && !defined(__ILP32__)
  __asm__ __volatile__("mov {%%fs:0, %0|%0, QWORD PTR fs:0}" : "=r"(pointer));
#elif defined(__linux__) && defined(__aarch64__)
  __asm__ __volatile__("mrs %0, tpidr_el0" : "=r"(pointer));
#elif defined(__linux__) && defined(__riscv)
  __asm__ __volatile__("mv %0, tp" : "=r"(pointer));
#elif defined(_WIN32) && defined(__GNUC__) && defined(__x86_64__) && !defined(__arm64ec__)
  __asm__ __volatile__("mov {%%gs:0x30, %0|%0, QWORD PTR gs:0x30}" : "=r"(pointer));
#else
  pointer = ask_thread_pointer();
#endif
  return pointer;
}

// Atomic access, with acquire and release order, to an aligned piece of an ordinary object.
#if defined(__GNUC__) || defined(__clang__)
template <typename Word>
Word load_racy(const void* address) noexcept {
  using Alias [[gnu::may_alias]] = Word;
  return __atomic_load_n(static_cast<const Alias*>(address), __ATOMIC_ACQUIRE);
}

template <typename Word>
void store_racy(void* address, Word value) noexcept {
  using Alias [[gnu::may_alias]] = Word;
  __atomic_store_n(static_cast<Alias*>(address), value, __ATOMIC_RELEASE);
}
#else
// MSVC does no alias analysis by type.
template <typename Word>
Word load_racy(const void* address) noexcept {
  return std::atomic_ref<Word>(*static_cast<Word*>(const_cast<void*>(address))).load(kAcquire);
}

template <typename Word>
void store_racy(void* address, Word value) noexcept {
  std::atomic_ref<Word>(*static_cast<Word*>(address)).store(value, kRelease);
}
#endif

}  // namespace parklot::internal

// Introduces a function that runs when this copy of the library is loaded, ahead of the ordinary
// static constructors where the system can order them. At most one in a source file.
#if defined(_MSC_VER) && !defined(__clang__)
#define PARKLOT_INTERNAL_AT_LOAD(name)                                          \
  __pragma(warning(disable : 4073)) __pragma(init_seg(lib)) static void name(); \
  static const bool name##_has_run = (name(), true);                            \
  static void name()
#elif defined(__APPLE__)
#define PARKLOT_INTERNAL_AT_LOAD(name) [[gnu::constructor]] static void name()
#else
#define PARKLOT_INTERNAL_AT_LOAD(name) [[gnu::constructor(101)]] static void name()
#endif

#endif  // PARKLOT_INTERNAL_SEAM

#endif  // PARKLOT_PLATFORM_INTERNAL_SEAM_H_
