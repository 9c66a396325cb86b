// The seam between parklot's algorithms and the machine. All shared memory, and all state that
// belongs to a thread or to the process, is declared with the names in this file; all sleeps,
// clocks and fences are the functions of os.h.
//
// A model checker replaces the first by defining PARKLOT_INTERNAL_SEAM as the name of its own
// header, and the second at link time. In the real build the names are aliases and cost nothing.
#ifndef PARKLOT_PLATFORM_SEAM_H_
#define PARKLOT_PLATFORM_SEAM_H_

#include <atomic>
#include <cerrno>
#include <cstdint>

#include "parklot/platform/config.h"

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

namespace parklot::internal {

template <typename T>
using Atomic = std::atomic<T>;

// Ordinary data that several threads use, ordered by a lock or by a release and an acquire.
template <typename T>
using Plain = T;

// The cheap half of an asymmetric fence: process_fence() makes it a full one, after the fact.
inline void compiler_fence() noexcept { std::atomic_signal_fence(kSeqCst); }

// One step of a busy wait.
inline void cpu_relax() noexcept {
#if defined(__x86_64__) || defined(__i386__)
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

// Even, never zero, distinct among live threads, and the same in every copy of the library. The
// thread that calls fork keeps its value in the child.
inline std::uintptr_t thread_pointer() noexcept {
#if defined(__linux__) && defined(__x86_64__) && !defined(__ILP32__)
  std::uintptr_t pointer = 0;
  __asm__("movq %%fs:0, %0" : "=r"(pointer));
  return pointer;
#elif defined(__linux__) && defined(__aarch64__)
  return reinterpret_cast<std::uintptr_t>(__builtin_thread_pointer());
#else
  return reinterpret_cast<std::uintptr_t>(&errno);
#endif
}

// Atomic access, with acquire and release order, to an aligned piece of an ordinary object.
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

// The calling thread's T, which starts as zeroes and has no destructor. Each static copy of the
// library may have its own, so it can hold only hints. Initial-exec, because the other models
// allocate on a thread's first access from a library that was loaded with dlopen.
template <typename T>
T& per_thread() noexcept {
  __attribute__((tls_model("initial-exec"))) static constinit thread_local T value{};
  return value;
}

}  // namespace parklot::internal

// Defines the zero-filled `extern "C" Type name`, of which the dynamic linker keeps one in the
// process, even among libraries loaded with RTLD_LOCAL. That takes STB_GNU_UNIQUE binding, which
// Clang offers only through assembly.
#define PARKLOT_INTERNAL_DEFINE_PROCESS_WIDE(Type, name)                                   \
  [[gnu::used, gnu::noinline]] static void define_##name() {                               \
    __asm__(".pushsection .bss." #name ",\"awG\",%%nobits," #name                          \
            ",comdat\n"                                                                    \
            ".balign %c1\n.globl " #name "\n.type " #name                                  \
            ",%%gnu_unique_object\n"                                                       \
            ".size " #name ",%c0\n" #name ":\n.zero %c0\n.popsection" ::"i"(sizeof(Type)), \
            "i"(alignof(Type)));                                                           \
  }

// Introduces a function that runs when this copy of the library is loaded, ahead of the ordinary
// static constructors.
#define PARKLOT_INTERNAL_AT_LOAD(name) [[gnu::constructor(101)]] static void name()

#endif  // PARKLOT_INTERNAL_SEAM

#endif  // PARKLOT_PLATFORM_SEAM_H_
