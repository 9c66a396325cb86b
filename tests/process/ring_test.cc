// What a ring asks of its process: one allocation, none for a capacity that it refuses, and no
// system call while nobody sleeps. Built without exceptions. Each case runs in a child of its own.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <new>
#include <string_view>
#include <thread>
#include <vector>

#include "parklot/primitives/ring_buffer.h"
#include "parklot/tests/process/require.h"
#include "parklot/tests/support/rings.h"
#include "parklot/tests/support/threads.h"

namespace {

std::atomic<long> allocations_left = 1'000'000;

void* allocate(std::size_t size, std::size_t alignment) {
  parklot::test::require(allocations_left-- > 0, "no further allocation");
  void* block = std::aligned_alloc(alignment, (size + alignment) & ~(alignment - 1));
  parklot::test::require(block != nullptr, "memory");
  return block;
}

}  // namespace

// The standard library's array forms call these.
void* operator new(std::size_t size) { return allocate(size, __STDCPP_DEFAULT_NEW_ALIGNMENT__); }
void* operator new(std::size_t size, std::align_val_t alignment) {
  return allocate(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* block) noexcept { std::free(block); }
void operator delete(void* block, std::size_t) noexcept { std::free(block); }
void operator delete(void* block, std::align_val_t) noexcept { std::free(block); }
void operator delete(void* block, std::size_t, std::align_val_t) noexcept { std::free(block); }

namespace parklot::test {
namespace {

using namespace std::chrono_literals;

// Requires a child that runs `body` to end by `signal`, or normally if that is zero, and to print
// `message`.
void run_child(absl::FunctionRef<void()> body, const char* subject, int signal = 0,
               std::string_view message = {}) {
  std::array<int, 2> ends{};
  require(pipe(ends.data()) == 0, "a pipe");
  const pid_t child = fork();
  if (child == 0) {
    alarm(kPatienceSeconds);
    // Some children are meant to die, and need leave no core file.
    require(prctl(PR_SET_DUMPABLE, 0) == 0 && dup2(ends[1], STDERR_FILENO) != -1, "to set up");
    body();
    _exit(0);
  }
  close(ends[1]);
  int status = -1;
  require(child > 0 && waitpid(child, &status, 0) == child, "a child");
  std::array<char, 512> said{};
  require(read(ends[0], said.data(), said.size() - 1) >= 0, "to read the pipe");
  close(ends[0]);
  const bool ended = signal == 0 ? status == 0 : WIFSIGNALED(status) && WTERMSIG(status) == signal;
  if (ended && std::string_view(said.data()).find(message) != std::string_view::npos) return;
  static_cast<void>(std::fprintf(stderr, "status %#x, and it said: %s\n", status, said.data()));
  require(false, subject);
}

// From now on any other system call by this thread kills the process. The clock is a system call
// only where the kernel offers no vDSO for it.
void allow_only(std::initializer_list<std::uint32_t> calls) {
  std::vector<sock_filter> code = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  std::vector<std::uint32_t> allowed = calls;
  allowed.insert(allowed.end(), {SYS_exit_group, SYS_clock_gettime});
  for (const std::uint32_t call : allowed) {
    code.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1));
    code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  }
  code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS));
  const sock_fprog program{static_cast<unsigned short>(code.size()), code.data()};
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0,
          "to install a seccomp filter");
}

// Everything that need not wait.
template <typename Queue>
void use_without_waiting(Queue& queue) {
  for (int i = 0; i < 5'000; ++i) {
    require(queue.push(1) && queue.push_for(2, 1h) && !queue.try_push(3) && !queue.push_for(3, 0s),
            "room for two");
    require(queue.push_overwrite(4) == 1 && queue.pop() == 2 && queue.pop_for(1h) == 4 &&
                !queue.try_pop() && !queue.pop_for(0s),
            "the items in order");
  }
  queue.close();
}

template <typename Ring>
void check_refusals() {
  const auto construct = [](std::size_t capacity) {
    return [capacity] {
      allocations_left = 0;
      // Static, or the compiler would leave the unused allocation out.
      static const Ring ring(capacity);
    };
  };
  run_child(construct(0), "zero to be refused", SIGABRT,
            "parklot: a ring's capacity must be at least 1");
  for (const std::size_t capacity : {Ring::kMaxCapacity + 1, std::size_t{SIZE_MAX}}) {
    run_child(construct(capacity), "too much to be refused", SIGABRT, "beyond kMaxCapacity");
  }
  run_child(construct(1), "an allocation to be noticed", SIGABRT, "no further allocation");
}

template <typename Queue>
void allocate_once() {
  allocations_left = 1;
  Queue queue(2);
  require(!queue.pop_for(1ms), "a timeout");
  use_without_waiting(queue);
}

// A sleeper that gives up leaves its side's flag set.
template <typename Queue, bool kAfterASleeper>
void stay_out_of_the_kernel() {
  Queue queue(2);
  if (kAfterASleeper) require(!queue.pop_for(1ms), "a timeout");
  allow_only({});
  use_without_waiting(queue);
}

// Threads that collide back off, and a spin first asks how many CPUs there are.
template <typename Queue>
void collide_outside_the_kernel() {
  Queue queue(64);
  std::atomic<int> started = 0;
  std::atomic<int> finished = 0;
  run_threads(2, [&](int) {
    ++started;
    await([&] { return started == 2; });
    allow_only({SYS_sched_getaffinity, SYS_getpid});
    for (int popped = 0; popped < 50'000;) {
      static_cast<void>(queue.try_push(popped));
      if (queue.try_pop()) ++popped;
    }
    // Ending a thread takes system calls, so the last one ends the process.
    if (++finished == 2) _exit(0);
    while (finished != 0) static_cast<void>(queue.try_push(0));
  });
}

template <typename Queue>
void sleep_under_the_filter() {
  Queue queue(1);
  allow_only({SYS_sched_getaffinity, SYS_getpid});
  queue.pop();
}

template <typename Queue>
void check_queue(bool has_filters) {
  check_refusals<Queue>();
  run_child(allocate_once<Queue>, "one allocation");
  if (!has_filters) return;
  run_child(stay_out_of_the_kernel<Queue, false>, "no system call");
  run_child(stay_out_of_the_kernel<Queue, true>, "no system call once a sleeper has left");
  run_child(collide_outside_the_kernel<Queue>, "no system call between busy threads");
  run_child(sleep_under_the_filter<Queue>, "the filter to notice a sleep", SIGSYS);
}

}  // namespace
}  // namespace parklot::test

int main() {
  // Where filters exist, a null one is a bad address.
  const bool has_filters =
      syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, nullptr) == -1 && errno == EFAULT;
  if (!has_filters) std::puts("Skipped the system calls: this system has no seccomp filters");
  parklot::test::check_refusals<parklot::RingBuffer<int>>();
  parklot::test::check_queue<parklot::RingQueue<int>>(has_filters);
  parklot::test::check_queue<parklot::CompactRingQueue<int>>(has_filters);
}
