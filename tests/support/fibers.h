// Fibers as a program writes them for itself: nothing marks the outermost frame, and the stacks are
// not zeroed. So an unwinder that has passed the fiber's first function goes on through leftovers.
//
// It brings no parklot into a program. Only one source file of a program may include it.
#ifndef PARKLOT_TESTS_SUPPORT_FIBERS_H_
#define PARKLOT_TESTS_SUPPORT_FIBERS_H_

#if defined(__linux__) && defined(__LP64__) && (defined(__x86_64__) || defined(__aarch64__))
#define PARKLOT_TEST_HAS_FIBERS

#include <alloca.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <random>
#include <span>

// Pushes the registers that a call must keep and the place to go on, stores the stack pointer in
// `*from`, and pops the same from the stack `to`. A new fiber gets `from` as its argument.
extern "C" void parklot_test_switch_stacks(void** from, void* to);

asm(R"(
  .pushsection .text
  .balign 16
  .globl parklot_test_switch_stacks
  .hidden parklot_test_switch_stacks
  .type parklot_test_switch_stacks, %function
parklot_test_switch_stacks:
)"
#ifdef __x86_64__
    R"(
  .irp name, rbp, rbx, r12, r13, r14, r15
  push %\name
  .endr
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  .irp name, r15, r14, r13, r12, rbx, rbp
  pop %\name
  .endr
  ret
)"
#else
    R"(
  stp x30, xzr, [sp, #-16]!
  stp x29, x30, [sp, #-16]!
  stp x27, x28, [sp, #-16]!
  stp x25, x26, [sp, #-16]!
  stp x23, x24, [sp, #-16]!
  stp x21, x22, [sp, #-16]!
  stp x19, x20, [sp, #-16]!
  stp d14, d15, [sp, #-16]!
  stp d12, d13, [sp, #-16]!
  stp d10, d11, [sp, #-16]!
  stp d8, d9, [sp, #-16]!
  mov x9, sp
  str x9, [x0]
  mov sp, x1
  ldp d8, d9, [sp], #16
  ldp d10, d11, [sp], #16
  ldp d12, d13, [sp], #16
  ldp d14, d15, [sp], #16
  ldp x19, x20, [sp], #16
  ldp x21, x22, [sp], #16
  ldp x23, x24, [sp], #16
  ldp x25, x26, [sp], #16
  ldp x27, x28, [sp], #16
  ldp x29, x30, [sp], #16
  ldr x9, [sp], #16
  ret x9
)"
#endif
    R"(
  .size parklot_test_switch_stacks, . - parklot_test_switch_stacks
  .popsection
)");

// Not in namespace parklot, whose frames a profile leaves out.
namespace fibers {

enum class Stack {
  kPattern,  // Every byte is 0xAB.
  kRandom,
  kStale,    // Real return addresses, among pointers to nowhere and into the stack itself.
  kGuarded,  // Real return addresses only, which lead up to the inaccessible page above it.
  kNested,   // Like kStale, in an array on the thread's own stack.
};

struct NamedStack {
  const char* name;
  Stack stack;
};

inline constexpr NamedStack kStacks[] = {{"pattern", Stack::kPattern},
                                         {"random", Stack::kRandom},
                                         {"stale", Stack::kStale},
                                         {"guarded", Stack::kGuarded},
                                         {"nested", Stack::kNested}};

using Word = std::uintptr_t;

inline constexpr std::size_t kStackBytes = std::size_t{128} * 1024;

// What a switch pops, in words. The last two are the place to go on and, on x86-64, the return
// address of a function that begins there.
#ifdef __x86_64__
inline constexpr std::size_t kSwitchWords = 8;
#else
inline constexpr std::size_t kSwitchWords = 22;
#endif

[[gnu::noinline]] inline Word return_address(void* scratch) {
  asm volatile("" : : "r"(scratch) : "memory");
  return reinterpret_cast<Word>(__builtin_return_address(0));
}

// An address in a function whose frame is found from the stack pointer.
[[gnu::noinline]] inline Word in_fixed_frame() {
  Word address = return_address(nullptr);
  asm volatile("" : "+r"(address));  // Prevents a tail call.
  return address;
}

// An address in one whose frame is found from the frame pointer, which may be any leftover.
[[gnu::noinline]] inline Word in_variable_frame() {
  const volatile std::size_t size = 16;
  return return_address(alloca(size));
}

inline void fill(std::span<Word> words, Stack stack, unsigned seed) {
  const Word fixed = in_fixed_frame();
  const Word variable = in_variable_frame();
  const auto top = reinterpret_cast<Word>(words.data() + words.size());
  std::mt19937_64 random(seed);
  for (Word& word : words) {
    const Word any = random();
    const std::array<Word, 8> leftovers = {fixed, fixed,     variable,           variable,
                                           any,   any >> 17, top - any % 32 * 8, top + 8};
    switch (stack) {
      case Stack::kPattern:
        word = 0xABABABABABABABAB;
        break;
      case Stack::kRandom:
        // Half are within the range of a process's addresses.
        word = any % 2 == 0 ? any : any >> 17;
        break;
      case Stack::kGuarded:
        word = fixed;
        break;
      case Stack::kStale:
      case Stack::kNested:
        word = leftovers[random() % leftovers.size()];
        break;
    }
  }
}

struct Launch {
  void* thread_stack;
  void (*body)();
};

inline void begin(Launch* launch) {
  launch->body();
  void* finished = nullptr;
  parklot_test_switch_stacks(&finished, launch->thread_stack);
}

inline void run_on(std::span<Word> words, Stack stack, unsigned seed, void (*body)()) {
  fill(words, stack, seed);
  // The seed also decides how many leftovers lie above the first frame.
  const auto popped = words.last(kSwitchWords + std::size_t{2} * (seed % 8));
  popped[kSwitchWords - 2] = reinterpret_cast<Word>(begin);
  Launch launch = {nullptr, body};
  parklot_test_switch_stacks(&launch.thread_stack, popped.data());
}

// Runs `body` to its end in a new fiber of the calling thread.
inline void run(Stack stack, unsigned seed, void (*body)()) {
  constexpr std::size_t kWords = kStackBytes / sizeof(Word);
  if (stack == Stack::kNested) {
    alignas(16) std::array<Word, kWords> words;
    run_on(words, stack, seed, body);
    return;
  }
  const std::size_t size = kStackBytes + static_cast<std::size_t>(getpagesize());
  void* memory = mmap(nullptr, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED || mprotect(memory, kStackBytes, PROT_READ | PROT_WRITE) != 0) {
    std::abort();
  }
  run_on({static_cast<Word*>(memory), kWords}, stack, seed, body);
  munmap(memory, size);
}

}  // namespace fibers

#endif
#endif  // PARKLOT_TESTS_SUPPORT_FIBERS_H_
