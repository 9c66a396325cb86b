#include "parklot/tests/simulator/memory.h"

#include <sys/mman.h>

#include <algorithm>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <utility>

#include "parklot/platform/internal/os.h"
#include "parklot/tests/simulator/machine.h"
#include "tools/benchmarks/load.h"
#include "tools/benchmarks/scaling/textbook_locks.h"

// The linker's name for the start of the static memory that begins as zeroes.
extern "C" char __bss_start;  // NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)

namespace parklot::simulator {
namespace {

// The access itself, and the few instructions around it.
constexpr Time kHit = 0.4;

// A move takes effect somewhere in this first share of its time. The old holder can use the line
// until then, and nobody can for the rest. With a fixed point, threads fall into patterns that the
// noise of a real machine would break.
constexpr double kHandOffShare = 0.5;

// The share of a near move for which one more copy keeps a line busy.
constexpr double kCopyShare = 0.2;

// A hit may run ahead of the other threads by this share of the time for which the line has lain
// still. That saves most of the switches between fibers, and may notice a write that much late.
constexpr double kLeadShare = 1.0 / 32;

// Locks hash by address, so addresses must not depend on the system's layout of the process.
constexpr std::uintptr_t kBase = std::uintptr_t{1} << 44;
constexpr std::size_t kSize = std::size_t{1} << 29;
constexpr std::size_t kHeapLines = kSize / internal::kCacheLine;
constexpr std::size_t kStaticLines = 4096;

struct Holders {
  [[nodiscard]] bool serve(std::uint32_t cpu, bool writes) const {
    return cpus[cpu] && (!writes || count == 1);
  }

  void grant(std::uint32_t cpu, bool writes) {
    if (writes) *this = {};
    if (!cpus[cpu]) ++count;
    cpus[cpu] = true;
    sockets |= 1U << socket_of(cpu);
  }

  std::bitset<kMostCpus> cpus;
  std::uint32_t count = 0;
  std::uint32_t sockets = 0;
};

struct Line {
  Holders present;
  Holders planned;  // Once every request so far has been served.
  bool is_written;  // Since its last load by another CPU.
  Time free_at;
  Time moved_at;
  Thread* watchers;  // Those in pause_on(), chained by `next_watcher`.
};

std::uintptr_t next_free = 0;
Line* lines = nullptr;
bench::Random noise(0);

Line& line_of(const void* address) {
  const auto place = reinterpret_cast<std::uintptr_t>(address);
  if (place - kBase < kSize) return lines[(place - kBase) / internal::kCacheLine];
  // The library's hints are static. Their lines come after those of the heap.
  const auto first = reinterpret_cast<std::uintptr_t>(&__bss_start) / internal::kCacheLine;
  const std::uintptr_t line = place / internal::kCacheLine - first;
  if (line >= kStaticLines) internal::fatal("a simulated thread used memory from before its trial");
  return lines[kHeapLines + line];
}

// A write must reach every copy, and a load only the nearest.
bool is_far(const Line& line, std::uint32_t cpu, bool writes) {
  const std::uint32_t socket = 1U << socket_of(cpu);
  const std::uint32_t sockets = line.planned.sockets;
  return (sockets & ~socket) != 0 && (writes || (sockets & socket) == 0);
}

// Waits until the move takes effect, and returns when the line will have arrived.
Time move(Line& line, Thread& self, bool writes) {
  const bool far = is_far(line, self.cpu, writes);
  const Time latency = far ? costs().far_move : costs().near_move;
  const Time busy = !writes && !far && line.planned.count > 1 ? latency * kCopyShare : latency;
  const Time start = std::max(self.now, line.free_at);
  line.free_at = start + busy;
  line.planned.grant(self.cpu, writes);
  wait_until(start + busy * kHandOffShare * noise.below(1024) / 1024);
  line.present.grant(self.cpu, writes);
  line.moved_at = self.now;
  if (writes) {
    while (Thread* watcher = line.watchers) {
      line.watchers = watcher->next_watcher;
      watcher->watched = nullptr;
      interrupt(*watcher, self.now);
    }
  }
  return start + latency;
}

void* allocate(std::size_t size, std::size_t alignment) {
  if (next_free == 0) {
    return std::aligned_alloc(alignment, (size / alignment + 1) * alignment);
  }
  const std::uintptr_t address = (next_free + alignment - 1) / alignment * alignment;
  next_free = address + std::max<std::size_t>(size, 1);
  if (next_free > kBase + kSize) internal::fatal("the simulated memory is full");
  return reinterpret_cast<void*>(address);
}

void release(void* address) {
  if (next_free == 0) std::free(address);
}

void* map(std::uintptr_t address, std::size_t size) {
  void* pages = mmap(reinterpret_cast<void*>(address), size, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (pages == MAP_FAILED || (address != 0 && pages != reinterpret_cast<void*>(address))) {
    internal::fatal("cannot map the simulated memory");
  }
  return pages;
}

}  // namespace

void begin_simulated_memory() {
  lines = static_cast<Line*>(map(0, (kHeapLines + kStaticLines) * sizeof(Line)));
  next_free = reinterpret_cast<std::uintptr_t>(map(kBase, kSize));
}

void fetch_ahead(const void* address) noexcept {
  if (running == nullptr) return;
  Line& line = line_of(address);
  if (line.present.serve(running->cpu, false)) return;
  catch_up();
  if (line.free_at > running->now || line.watchers != nullptr) return;
  const Time latency = is_far(line, running->cpu, false) ? costs().far_move : costs().near_move;
  line.planned.grant(running->cpu, std::exchange(line.is_written, false) && costs().migrates != 0);
  line.present = line.planned;
  line.moved_at = running->now += latency * costs().scanned;
}

void access(const void* address, Access kind) noexcept {
  if (running == nullptr) return;
  Thread& self = *running;
  Line& line = line_of(address);
  const bool writes = kind != Access::kLoad;
  if (kind == Access::kLocked) {
    self.overlap = 0;  // It waits for the earlier stores.
    self.now += costs().locked;
  }
  catch_up(line.present.serve(self.cpu, writes) ? (self.now - line.moved_at) * kLeadShare : 0);
  if (line.present.serve(self.cpu, writes)) {
    self.now += kHit;
    line.is_written |= writes;
    return;
  }
  const Time asked_at = self.now;
  const bool migrates = std::exchange(line.is_written, writes) && costs().migrates != 0;
  const Time arrives_at = move(line, self, writes || migrates);
  self.now = arrives_at;
  if (kind == Access::kStore) self.overlap = std::max(self.overlap, arrives_at - asked_at);
}

}  // namespace parklot::simulator

void parklot::scaling::pause_on(const void* address) {
  using namespace parklot::simulator;
  Thread& self = *running;
  Line& line = line_of(address);
  if (line.present.serve(self.cpu, false)) {
    self.watched = address;
    self.next_watcher = std::exchange(line.watchers, &self);
    spin_until_interrupted();
    if (self.watched != nullptr) {
      Thread** link = &line.watchers;
      while (*link != &self) link = &(*link)->next_watcher;
      *link = self.next_watcher;
    }
  }
  internal::cpu_relax();
}

void* operator new(std::size_t size) { return parklot::simulator::allocate(size, 16); }

void* operator new(std::size_t size, std::align_val_t alignment) {
  return parklot::simulator::allocate(size, static_cast<std::size_t>(alignment));
}

void operator delete(void* address) noexcept { parklot::simulator::release(address); }

void operator delete(void* address, std::size_t /*size*/) noexcept {
  parklot::simulator::release(address);
}

void operator delete(void* address, std::align_val_t /*alignment*/) noexcept {
  parklot::simulator::release(address);
}

void operator delete(void* address, std::size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  parklot::simulator::release(address);
}
