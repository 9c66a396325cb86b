// Waits for a std::mutex, behind hold_ledger(), where a profile could easily do harm. It prints how
// many times. The arguments say where:
//   fibers STACK  Both sides are fibers, on one of the kinds of stack in fibers.h.
//   jit           Frames are registered with libgcc, and the mutex is malloc's.
//   loader        One side stays in a callback of dl_iterate_phdr, and so has the loader's lock.
//   counter       It has forbidden itself the CPU's time counter.
//   sandbox       It dies if it opens a file or a socket. A forked child waits too, for `journal`.
#include <link.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <unwind.h>

#include <atomic>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <iterator>
#include <mutex>
#include <string_view>
#include <thread>

#include "parklot/tests/process/preload/posix.h"
#include "parklot/tests/support/fibers.h"
#include "parklot/tests/support/jit_frames.h"

std::mutex ledger;
std::mutex journal;

namespace {

using parklot::test::await_state;
using parklot::test::require;

std::mutex* contested = &ledger;
std::atomic<bool> is_held = false;
std::atomic<bool> is_heap_guarded = false;
int waits = 0;

// After a function's last call. A tail call would end its frame.
[[gnu::always_inline]] inline void keep_frame() { asm volatile(""); }

// glibc's mark of a mutex with a sleeper. Reading it needs no file and no memory.
bool has_sleeper() {
  return __atomic_load_n(&contested->native_handle()->__data.__lock, __ATOMIC_RELAXED) == 2;
}

}  // namespace

[[gnu::noinline]] void wait_for_ledger() {
  contested->lock();
  contested->unlock();
  keep_frame();
}

[[gnu::noinline]] void hold_ledger() {
  contested->lock();
  is_held = true;
  await_state(has_sleeper);
  // A shorter wait might not be among the profile's samples.
  std::this_thread::sleep_for(std::chrono::milliseconds(1));
  contested->unlock();
  keep_frame();
}

extern "C" void* __libc_malloc(std::size_t size);

extern "C" [[gnu::noinline]] void* malloc(std::size_t size) noexcept {
  if (!is_heap_guarded) return __libc_malloc(size);
  const std::lock_guard lock(ledger);
  return __libc_malloc(size);
}

namespace {

// Calls `hold` here, and `wait` on another thread once the mutex is held.
template <typename Hold, typename Wait>
void meet(Hold hold, Wait wait) {
  is_held = false;
  const parklot::test::Thread waiter([&] {
    await_state([] { return is_held.load(); });
    wait();
  });
  hold();
  ++waits;
}

void meet_in_fibers(std::string_view name) {
  for (const fibers::NamedStack& kind : fibers::kStacks) {
    if (kind.name != name) continue;
    for (unsigned seed = 0; seed < 32; ++seed) {
      meet([&] { fibers::run(kind.stack, seed, hold_ledger); },
           [&] { fibers::run(kind.stack, seed + 101, wait_for_ledger); });
    }
  }
}

void meet_in_malloc() {
  is_heap_guarded = true;
  for (int round = 0; round < 8; ++round) {
    const parklot::test::JitFrames frames;
    meet(hold_ledger, [round] {
      // The wait is then inside libgcc, under its mutex.
      if (round % 2 != 0) {
        _Unwind_Backtrace([](_Unwind_Context*, void*) { return _URC_NO_REASON; }, nullptr);
      }
      void* volatile block = std::malloc(1);
      std::free(block);
    });
  }
}

template <typename Body>
void in_loader(Body body) {
  dl_iterate_phdr(
      [](dl_phdr_info*, std::size_t, void* argument) {
        (*static_cast<Body*>(argument))();
        return 1;
      },
      &body);
}

// The side in the callback leaves only when the other is done, so that one must do without the
// lock.
void meet_in_loader() {
  for (const bool holder_is_inside : {true, false}) {
    std::atomic<bool> is_done = false;
    const auto play = [&](void (*side)(), bool is_inside) {
      if (!is_inside) {
        side();
        is_done = true;
        return;
      }
      in_loader([&] {
        side();
        await_state([&] { return is_done.load(); });
      });
    };
    meet([&] { play(hold_ledger, holder_is_inside); },
         [&] { play(wait_for_ledger, !holder_is_inside); });
  }
}

void forbid(unsigned call) {
  sock_filter code[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
                        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
                        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const sock_fprog program = {std::size(code), code};
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
          "to install a seccomp filter");
}

void meet_in_sandbox() {
#ifdef SYS_open
  forbid(SYS_open);
#endif
  forbid(SYS_openat);
  forbid(SYS_socket);
  meet(hold_ledger, wait_for_ledger);
  const pid_t child = parklot::test::start_child([] {
    contested = &journal;
    meet(hold_ledger, wait_for_ledger);
    std::exit(0);  // NOLINT(concurrency-mt-unsafe)
  });
  require(parklot::test::succeeds(child), "the child to end well");
}

}  // namespace

int main(int argc, char** argv) {
  alarm(parklot::test::kPatienceSeconds);
  const std::string_view mode = argc > 1 ? argv[1] : "";
  if (mode == "fibers" && argc > 2) meet_in_fibers(argv[2]);
  if (mode == "jit") meet_in_malloc();
  if (mode == "loader") meet_in_loader();
  if (mode == "counter" && prctl(PR_SET_TSC, PR_TSC_SIGSEGV) == 0) {
    meet(hold_ledger, wait_for_ledger);
  }
  if (mode == "sandbox") meet_in_sandbox();
  std::printf("%d\n", waits);
}
