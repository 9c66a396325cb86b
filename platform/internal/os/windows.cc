// The Windows part of os.h: WaitOnAddress and FlushProcessWriteBuffers. It keeps the thread's last
// error, as well as errno.
#ifdef _WIN32

// WaitOnAddress came with Windows 8.
#if !defined(_WIN32_WINNT) || _WIN32_WINNT < 0x0602
#undef _WIN32_WINNT
#define _WIN32_WINNT 0x0602
#endif
#if defined(__GNUC__) && !defined(__clang__)
// GCC takes the segment offset in MinGW's NtCurrentTeb() for an address.
#pragma GCC diagnostic ignored "-Warray-bounds"
#endif

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <cstdlib>

#include "parklot/platform/internal/environment.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/thread_exit.h"
#include "parklot/platform/internal/win32.h"

namespace parklot::internal {
namespace {

// Rounds up, or the last millisecond of every wait would be a busy one.
DWORD milliseconds_until(Alarm alarm) {
  if (alarm.clock == Alarm::kNone) return INFINITE;
  constexpr Nanos kMilli = 1'000'000;
  // The timeout is relative, so a sleeper sees a change to the wall clock only by looking.
  constexpr Nanos kLongestByTheWall = 250 * kMilli;
  constexpr Nanos kLongest = Nanos{INFINITE - 1} * kMilli;
  const bool wall = alarm.clock == Alarm::kWall;
  const Nanos now = wall ? wall_now() : steady_now();
  if (alarm.time <= now) return 0;
  const Nanos left = std::min(alarm.time - now, wall ? kLongestByTheWall : kLongest);
  return static_cast<DWORD>((left + kMilli - 1) / kMilli);
}

void* address_of(const Atomic<std::uint32_t>* word) {
  return const_cast<Atomic<std::uint32_t>*>(word);
}

}  // namespace

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  const KeepLastError keep;
  if (!WaitOnAddress(address_of(&word), &expected, sizeof expected, milliseconds_until(alarm)) &&
      GetLastError() != ERROR_TIMEOUT) {
    fatal("the system refused WaitOnAddress, so threads cannot sleep");
  }
}

void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept {
  sleep_on(word, 0, {Alarm::kSteady, steady_now() + time});
}

void wake_one(const Atomic<std::uint32_t>* word) noexcept { WakeByAddressSingle(address_of(word)); }

bool prepare_process_fence() noexcept { return environment_switch("PARKLOT_PROCESS_FENCE", true); }

bool process_fence() noexcept {
  FlushProcessWriteBuffers();
  return true;
}

void outwait_store_buffers() noexcept { fatal("Windows never refuses the process-wide fence"); }

bool has_several_cpus(std::uint32_t /*process_id*/) noexcept {
  const KeepLastError keep;
  DWORD_PTR allowed = 0;
  DWORD_PTR present = 0;
  // The mask is zero if the process spans several processor groups.
  return !GetProcessAffinityMask(GetCurrentProcess(), &allowed, &present) ||
         std::popcount(allowed) != 1;
}

void yield_cpu() noexcept { SwitchToThread(); }

// Windows boosts a thread that has been kept from running, so no waiter is put ahead of another.
Priority this_thread_priority() noexcept { return 0; }

std::uintptr_t this_thread_id() noexcept { return GetCurrentThreadId(); }

// The same value that MinGW's copies read inline. Out of line and fenced, so that it is read
// afresh.
PARKLOT_INTERNAL_NOINLINE std::uintptr_t ask_thread_pointer() noexcept {
  compiler_fence();
  return reinterpret_cast<std::uintptr_t>(NtCurrentTeb());
}

std::uint64_t system_thread_id(std::uintptr_t thread) noexcept { return thread; }

std::uint32_t this_process_id() noexcept { return GetCurrentProcessId(); }

bool zero_in_forked_children(void* /*page*/) noexcept { return false; }

bool is_first_thread() noexcept { return false; }

void on_fork(void (* /*before*/)(), void (* /*in_parent*/)(), void (* /*in_child*/)()) noexcept {}

namespace {

// In a program, that is the thread of main(). Zero during earlier static constructors.
constinit std::atomic<DWORD> loading_thread = 0;

PARKLOT_INTERNAL_AT_LOAD(note_loading_thread) { loading_thread = GetCurrentThreadId(); }

}  // namespace

// The callback of a slot of fiber-local storage runs when its thread ends, or its fiber is deleted.
// The slot is never freed, so the module stays loaded for good.
void at_thread_exit(ExitTask& task) noexcept {
  struct Slot {
    static void WINAPI run_tasks(void* newest) {
      for (auto* each = static_cast<ExitTask*>(newest); each != nullptr;) {
        ExitTask* next = each->next;
        each->run(each);
        each = next;
      }
    }
  };
  const KeepLastError keep;
  static const DWORD slot = FlsAlloc(Slot::run_tasks);
  // At exit() the callback would come too late for a static destructor that joins the waiter. In a
  // DLL this handler is no earlier. Other threads must not register it: atexit waits while exit()
  // runs the static destructors, one of which may be joining them.
  const bool is_main = loading_thread == 0 || loading_thread == GetCurrentThreadId();
  static constinit std::atomic<bool> has_exit_handler = false;
  const auto run_own_tasks = [] {
    has_exit_handler = false;
    void* newest = FlsGetValue(slot);
    FlsSetValue(slot, nullptr);
    Slot::run_tasks(newest);
  };
  if (is_main && !has_exit_handler.exchange(true) && std::atexit(run_own_tasks) != 0) {
    fatal("notify_all_at_thread_exit could not register a handler for exit()");
  }
  HMODULE module = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<const wchar_t*>(&slot), &module);
  task.next = static_cast<ExitTask*>(FlsGetValue(slot));
  if (slot == FLS_OUT_OF_INDEXES || FlsSetValue(slot, &task) == FALSE) {
    fatal("notify_all_at_thread_exit could not get a slot of fiber-local storage");
  }
}

}  // namespace parklot::internal

#endif  // _WIN32
