// How copies of parklot find the one ProcessBlock on Linux and the BSDs, without the help of any
// symbol that the user's link options could hide or bind.
//
// Each copy has an *anchor*, a hidden variable that points to the block. It also has an ELF note
// that gives the anchor's place, and the loader shows anyone the notes of all loaded modules. A
// copy whose anchor is still null walks that list, which is in the order of loading:
//
//   - At the first anchor, it takes the block that it finds. If there is none it makes one, and
//     puts it there with a compare-exchange, which settles a race between two copies.
//   - It writes that block to every later anchor, its own among them.
//
// So if any anchor has the block, the first one has, whichever modules are unloaded later. No
// module goes away during a walk: glibc holds a lock for it, and musl never unloads.
//
// Inside a dlmopen namespace the list leaves out the program, so on Linux the walk begins with that
// whatever the list says. Nor can the list lead to a block whose copies have all been unloaded, or
// are libraries of another namespace. So on Linux a new block is put at the first of a few agreed
// addresses that is free, and a copy that finds no block in the list looks there before it makes
// one.
#ifdef __ELF__

#include <link.h>
#include <sys/mman.h>
#ifdef __linux__
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>
#endif

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <span>

#include "parklot/platform/internal/elf_module.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os_basics.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/sharing/process_block.h"

#if defined(__linux__) && !defined(PARKLOT_PORTABLE)
#define PARKLOT_INTERNAL_BACK_END 0
#else
#define PARKLOT_INTERNAL_BACK_END 1
#endif

namespace parklot::internal {

// Every release must keep this struct and the note below as they are, so that it can recognize the
// copies of other releases.
struct Anchor {
  std::array<char, 16> label;
  // Copies with different back ends cannot wake each other's threads, so that is part of it.
  std::uint32_t layout;
  std::atomic<ProcessBlock*> block;
};

namespace {

constexpr std::array<char, 16> kLabel = {"parklot\xA7\x1F anchr"};
constexpr std::uint32_t kLayout = 2 * kTableLayout + PARKLOT_INTERNAL_BACK_END;

}  // namespace

extern "C" {
#ifdef __clang__
// A tagged address would be out of the note's reach.
__attribute__((no_sanitize("hwaddress")))
#endif
PARKLOT_INTERNAL_KEEP PARKLOT_INTERNAL_HIDDEN constinit Anchor parklot_anchor = {kLabel, kLayout,
                                                                                 nullptr};
}

// The note holds the distance to the anchor, which needs no relocation, so it is right even while
// another thread is still loading the module. Linkers keep notes when they collect unused sections.
__asm__(
    ".pushsection .note.parklot, \"a\", %note\n"
    ".balign 4\n"
    ".long 8, 4, 1\n"
    ".asciz \"parklot\"\n"
    ".long parklot_anchor - .\n"
    ".popsection");

namespace {

// ---- Finding a module's anchor

// The note above, up to the distance.
struct NoteHead {
  std::uint32_t name_size = 8;
  std::uint32_t content_size = 4;
  std::uint32_t type = 1;
  std::array<char, 8> name = {"parklot"};
};

template <typename T>
bool is_at(std::uintptr_t address, const T& bytes) {
  return std::memcmp(reinterpret_cast<const void*>(address), &bytes, sizeof bytes) == 0;
}

// The address of the distance in the module's note, or zero. It tries every offset instead of
// stepping from note to note, because linkers disagree about the padding between them.
std::uintptr_t find_note(const ElfModule& module) {
  for (const auto& segment : module.segments()) {
    const std::uintptr_t start = module.loaded(segment.p_vaddr);
    if (segment.p_type != PT_NOTE || !module.holds(start, segment.p_memsz, PF_R)) continue;
    for (std::size_t at = 0; at + sizeof(NoteHead) + 4 <= segment.p_memsz; at += 4) {
      if (is_at(start + at, NoteHead{})) return start + at + sizeof(NoteHead);
    }
  }
  return 0;
}

Anchor* anchor_at(const ElfModule& module, std::uintptr_t address) {
  const bool found = address % alignof(Anchor) == 0 &&
                     module.holds(address, sizeof(Anchor), PF_R | PF_W) && is_at(address, kLabel);
  return found ? reinterpret_cast<Anchor*>(address) : nullptr;
}

Anchor* find_anchor(const ElfModule& module) {
  const std::uintptr_t note = find_note(module);
  if (note == 0) return nullptr;
  const std::intptr_t distance = *reinterpret_cast<const std::int32_t*>(note);
  if (Anchor* anchor = anchor_at(module, note + static_cast<std::uintptr_t>(distance))) {
    return anchor;
  }
  // A tool such as patchelf has moved the note, so search the module's variables for the label.
  for (const auto& segment : module.segments()) {
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_W) == 0) continue;
    const std::uintptr_t start = module.loaded(segment.p_vaddr) & ~(alignof(Anchor) - 1);
    for (std::size_t at = 0; at < segment.p_filesz; at += alignof(Anchor)) {
      if (Anchor* anchor = anchor_at(module, start + at)) return anchor;
    }
  }
  return nullptr;
}

// ---- The program

// Its table of segments, as the kernel reports that to every namespace. Zero if unknown.
std::uintptr_t program_segments() {
#ifdef __linux__
  return getauxval(AT_PHDR);
#else
  return 0;
#endif
}

// What dl_iterate_phdr would say of it. It has no segments if they cannot be located.
dl_phdr_info describe_program() {
  dl_phdr_info info{};
#ifdef __linux__
  const std::uintptr_t table = program_segments();
  if (table == 0) return info;
  info.dlpi_phdr = reinterpret_cast<decltype(info.dlpi_phdr)>(table);
  const std::span segments(info.dlpi_phdr, getauxval(AT_PHNUM));
  // The load address follows from where the table says that it is itself. A static program's table
  // may not say, but then it follows the file's header, with which the first segment begins.
  constexpr std::uintptr_t kSmallestPage = 4096;
  const std::uintptr_t header = table / kSmallestPage * kSmallestPage;
  const bool follows_header =
      std::memcmp(reinterpret_cast<const void*>(header), ELFMAG, SELFMAG) == 0;
  for (const auto& segment : segments) {
    const bool is_first = segment.p_type == PT_LOAD && segment.p_offset == 0 && follows_header;
    if (segment.p_type != PT_PHDR && !is_first) continue;
    info.dlpi_addr = (is_first ? header : table) - segment.p_vaddr;
    info.dlpi_phnum = static_cast<std::uint16_t>(segments.size());
    break;
  }
#endif
  return info;
}

bool is_in_programs_namespace() {
  if (program_segments() == 0) return true;
  const auto is_program = [](dl_phdr_info* info, std::size_t /*size*/, void* /*context*/) {
    return reinterpret_cast<std::uintptr_t>(info->dlpi_phdr) == program_segments() ? 1 : 0;
  };
  return dl_iterate_phdr(is_program, nullptr) != 0;
}

// ---- The agreed addresses

constexpr std::array<std::uint32_t, 3> kSignature = {0x9A4C107B, 0x5E1FD3C6, kLayout};

// Whether the program lies among the libraries, as it does after `ld.so ./program`. The kernel has
// then loaded no interpreter.
bool program_is_among_libraries() {
#ifdef __linux__
  return getauxval(AT_BASE) == 0 && describe_program().dlpi_addr != 0;
#else
  return false;
#endif
}

// Places where the system maps nothing unless it runs out of room. There are several because blocks
// of other layouts may have taken some. They are just below the program, or far from it if there is
// no room there. All are null if the program's address is unknown.
std::array<ProcessBlock*, 4> agreed_addresses() {
  constexpr std::uintptr_t kStep = std::uintptr_t{384} * 1024;
  static_assert(sizeof(ProcessBlock) <= kStep);
  constexpr std::uintptr_t kFar = (std::uintptr_t{1} << (sizeof(void*) >= 8 ? 37 : 30)) / kStep;
  std::array<ProcessBlock*, 4> addresses{};
  if (program_segments() == 0) return addresses;
  std::uintptr_t steps = program_segments() / kStep;
  if (steps <= addresses.size() || program_is_among_libraries()) {
    steps = steps > kFar + addresses.size() ? steps - kFar : steps + kFar;
  }
  for (ProcessBlock*& address : addresses)
    address = reinterpret_cast<ProcessBlock*>(--steps * kStep);
  return addresses;
}

// Whatever is at an agreed address may be a stranger's, and unreadable, so the kernel must look. A
// futex wait whose time is already up reads the word, and its error says what it found.
// Out of line, so that the check of the pthreads back end can tell this futex call from any other.
PARKLOT_INTERNAL_NOINLINE bool holds_value([[maybe_unused]] const std::atomic<std::uint32_t>* word,
                                           [[maybe_unused]] std::uint32_t value) {
#ifdef __linux__
  // FUTEX_WAIT_BITSET_PRIVATE and FUTEX_BITSET_MATCH_ANY, whose header musl lacks.
  constexpr int kWaitUntil = 137;
  constexpr std::uint32_t kAnyWaker = 0xFFFFFFFF;
  // A 32-bit system may have either call or both. Some sandboxes kill a process for the second.
  constexpr std::array kCalls = {
#ifdef SYS_futex
      long{SYS_futex},
#endif
#ifdef SYS_futex_time64
      long{SYS_futex_time64},
#endif
  };
  const std::array<std::int64_t, 2> long_ago{};  // Zero in any layout of a timespec.
  for (const long call : kCalls) {
    if (syscall(call, word, kWaitUntil, value, long_ago.data(), nullptr, kAnyWaker) != -1) break;
    const int error = this_thread_errno();
    if (error != ENOSYS && error != EPERM) return error == ETIMEDOUT || error == EINTR;
  }
#endif
  return false;
}

bool is_block(const ProcessBlock* block) {
  for (std::size_t i = 0; i < kSignature.size(); ++i) {
    if (!holds_value(&block->signature[i], kSignature[i])) return false;
  }
  return true;
}

ProcessBlock* map_block(ProcessBlock* wish) {
  return static_cast<ProcessBlock*>(map_zeroes(sizeof(ProcessBlock), wish));
}

struct Offer {
  ProcessBlock* block;
  bool is_new;
};

// The block at an agreed address, or else a new one. Blocks are never unmapped, so there is none
// beyond the first address that is free.
Offer find_or_map_block() {
  for (ProcessBlock* const agreed : agreed_addresses()) {
    if (agreed == nullptr) break;
    ProcessBlock* const fresh = map_block(agreed);
    if (fresh == agreed) return {fresh, true};
    munmap(fresh, sizeof *fresh);
    if (is_block(agreed)) return {agreed, false};
  }
  return {map_block(nullptr), true};
}

// Returns the anchor's block, after giving it one if it has none.
ProcessBlock* settle(Anchor& anchor) {
  // Acquire and release, here and below: whoever finds a block also finds it mapped.
  ProcessBlock* found = anchor.block.load(kAcquire);
  if (found != nullptr) return found;
  const auto [offered, is_new] = find_or_map_block();
  if (anchor.block.compare_exchange_strong(found, offered, kAcqRel, kAcquire)) found = offered;
  if (!is_new) return found;
  if (found != offered) {
    munmap(offered, sizeof *offered);
  } else {
    for (std::size_t i = 0; i < kSignature.size(); ++i) found->signature[i].store(kSignature[i]);
  }
  return found;
}

// ---- The walk

struct Walk {
  ProcessBlock* block = nullptr;
  bool saw_own_anchor = false;
  // Names a copy that cannot share the block, if there is one.
  std::array<char, 256> stranger{};

  void visit(const dl_phdr_info& info) {
    Anchor* anchor = find_anchor(ElfModule(info));
    if (anchor == nullptr) return;
    if (anchor->layout != kLayout) {
      const char* path = info.dlpi_name;
      static_cast<void>(std::snprintf(stranger.data(), stranger.size(),
                                      "the copy of another release or back end in %s",
                                      path == nullptr || *path == '\0' ? "the program" : path));
    } else {
      if (block == nullptr) block = settle(*anchor);
      anchor->block.store(block, kRelease);
      saw_own_anchor |= anchor == &parklot_anchor;
    }
  }
};

ProcessBlock& join_the_other_copies() {
  const KeepErrno keep;
  Walk walk;
  walk.visit(describe_program());
  const bool program_has_a_copy = walk.block != nullptr;
  dl_iterate_phdr(
      [](dl_phdr_info* info, std::size_t /*size*/, void* context) {
        static_cast<Walk*>(context)->visit(*info);
        return 0;
      },
      &walk);
  // The walk has normally filled in this copy's anchor, but not if its note was removed.
  if (walk.block != nullptr) parklot_anchor.block.store(walk.block, kRelease);
  ProcessBlock& block = *settle(parklot_anchor);
  const auto agreed = agreed_addresses();

  if (walk.stranger[0] != '\0') warn_cannot_share(block, walk.stranger.data());
  if (!program_has_a_copy && std::count(agreed.begin(), agreed.end(), &block) == 0) {
    if (!is_in_programs_namespace())
      warn_cannot_share(block, "copies outside its dlmopen namespace");
    if (!walk.saw_own_anchor) warn_cannot_share(block, "others, since .note.parklot was removed");
  }
  return block;
}

// Even if another copy has filled in the anchor, there may be a stranger to report.
PARKLOT_INTERNAL_AT_LOAD(join_at_load) { join_the_other_copies(); }

}  // namespace

bool is_in_program(const void* code) noexcept {
  const KeepErrno keep;
  const dl_phdr_info program = describe_program();
  return ElfModule(program).holds(reinterpret_cast<std::uintptr_t>(code), 1, 0);
}

ProcessBlock& process_block() noexcept {
  ProcessBlock* block = parklot_anchor.block.load(kAcquire);
  return block != nullptr ? *block : join_the_other_copies();
}

}  // namespace parklot::internal

#endif  // __ELF__
