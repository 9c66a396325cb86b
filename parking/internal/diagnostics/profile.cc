// The contention profile and the contention hook of diagnostics.h.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstdio>
#include <filesystem>
#include <map>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/names.h"
#include "parklot/parking/internal/holders.h"
#include "parklot/parking/internal/process_state.h"
#include "parklot/platform/internal/diagnostics/secure_environment.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/platform/internal/stack.h"
#include "parklot/platform/internal/tsan_edges.h"

// The builds name this to the linker, so that a program gets this file without referring to it.
extern "C" PARKLOT_INTERNAL_API void parklot_link_diagnostics() {}

namespace parklot {
namespace internal {
namespace {

// Capturing a stack takes microseconds and happens inside the lock, so it is done at most once for
// this much waiting.
constexpr Nanos kRecordEvery = 250'000;

// Takes no lock and does not allocate, because the contended lock may be the allocator's. A stack
// may end up in two cells, which reading merges.
class StackTable {
 public:
  void add(const Stack& stack, Nanos time) {
    std::size_t hash = 0;
    for (void* frame : stack.frames)
      hash = (hash ^ reinterpret_cast<std::uintptr_t>(frame)) * 0x01000193;
    for (std::size_t probe = 0; probe < kProbes; ++probe) {
      Cell& cell = cells_[((hash ^ hash >> 16) + probe) % cells_.size()];
      State state = cell.state.load(kAcquire);
      if (state == State::kEmpty && cell.state.compare_exchange_strong(state, State::kFilling)) {
        cell.stack = stack;
        cell.state.store(state = State::kReady, kRelease);
      }
      if (state == State::kReady && cell.stack == stack) {
        cell.time.fetch_add(time, kRelaxed);
        return;
      }
    }
    dropped_records_.fetch_add(1, kRelaxed);
    dropped_time_.fetch_add(time, kRelaxed);
  }

  // The stacks stay, since other threads may be comparing them.
  void zero() {
    for (Cell& cell : cells_) {
      if (cell.time.load(kRelaxed) != 0) cell.time.store(0, kRelaxed);
    }
    dropped_records_ = 0;
    dropped_time_ = 0;
  }

  [[nodiscard]] ContentionProfile read() const {
    std::map<std::vector<std::string>, Nanos> times;
    for (const Cell& cell : cells_) {
      const Nanos time = cell.time.load(kRelaxed);
      if (time != 0 && cell.state.load(kAcquire) == State::kReady)
        times[frame_names(cell.stack)] += time;
    }
    ContentionProfile profile{{}, dropped_records_, micros(dropped_time_)};
    for (const auto& [stack, time] : times) profile.entries.push_back({stack, micros(time)});
    std::ranges::sort(profile.entries, [](const auto& a, const auto& b) {
      return a.waited != b.waited ? a.waited > b.waited : a.stack < b.stack;
    });
    return profile;
  }

 private:
  static constexpr std::size_t kProbes = 64;
  enum class State : std::uint8_t { kEmpty, kFilling, kReady };

  struct Cell {
    std::atomic<State> state{};
    std::atomic<Nanos> time{};
    Stack stack;
  };

  static std::chrono::microseconds micros(Nanos time) {
    return std::chrono::microseconds(time / 1000);
  }

  std::array<Cell, 4096> cells_{};
  std::atomic<std::uint64_t> dropped_records_{};
  std::atomic<Nanos> dropped_time_{};
};

constinit StackTable table;
constinit std::atomic<bool> is_profiling = false;
constinit std::atomic<ContentionHook> user_hook = nullptr;

// Whether a short wait is recorded, as kRecordEvery. Threads start at evenly spread points of the
// period: if all started at zero, those that end before one period is full would never be seen.
// `until_sample` is zero before the thread's first short wait.
bool is_sampled(Nanos& until_sample, Nanos waited) {
  if (until_sample == 0) {
    static constinit std::atomic<std::uint32_t> spread = 0;
    until_sample = 1 + (Nanos{spread.fetch_add(0x9E3779B9, kRelaxed)} * kRecordEvery >> 32);
  }
  until_sample -= waited;
  if (until_sample > 0) return false;
  until_sample += kRecordEvery;
  return true;
}

void observe(Key lock, Nanos waited) {
  const OwnRecord self;
  if (std::exchange(self->is_reporting_a_wait, true)) return;
  const KeepErrno keep;
  if (is_profiling.load(kRelaxed)) {
    if (waited >= kRecordEvery) {
      table.add(capture_stack(), waited);
    } else if (is_sampled(self->until_sample, waited)) {
      table.add(capture_stack(), kRecordEvery);
    }
  }
  if (const ContentionHook hook = user_hook.load(kAcquire)) {
    tsan::did_acquire(&user_hook);
    hook({lock.address(), kind_name(lock), std::chrono::nanoseconds(waited)});
  }
  self->is_reporting_a_wait = false;
}

// The settings may change while this runs. It repeats until the observer that it installed still
// matches them, so that callers need no lock.
void update_observer() {
  const auto wanted = [] { return is_profiling || user_hook != nullptr ? &observe : nullptr; };
  auto& observer = process_state().observers.contention;
  do {
    observer.store(wanted());
  } while (observer.load() != wanted());
}

// The profile that PARKLOT_PROFILE asks for.
class ProfileFile {
 public:
  ProfileFile() {
    const char* name = trusted_environment("PARKLOT_PROFILE");
    // Another copy of the diagnostics may be on the job already.
    if (name == nullptr || *name == '\0' || process_state().observers.contention != nullptr) return;
    // Absolute, since the program may change its directory.
    std::error_code error;
    path_ = std::filesystem::absolute(name, error).string();
    if (error) path_ = name;
    // Tried now, so that nobody waits for a profile that cannot be written.
    if (!write("")) return;
    process_ = this_process_id();
    start_contention_profile();
  }
  ProfileFile(const ProfileFile&) = delete;
  ProfileFile& operator=(const ProfileFile&) = delete;

  ~ProfileFile() {
    // This code may be about to be unloaded.
    ContentionObserver ours = &observe;
    process_state().observers.contention.compare_exchange_strong(ours, nullptr);
    // A forked child leaves the file to its parent.
    if (process_ != this_process_id()) return;
    const ContentionProfile profile = read_contention_profile();
    if (!write(profile.folded()) || profile.dropped_records == 0) return;
    warn(absl::StrCat("the profile had no room for ", profile.dropped_records, " records of ",
                      profile.dropped_time.count(), " us in all")
             .c_str());
  }

 private:
  [[nodiscard]] bool write(const std::string& text) const {
    if (std::FILE* file = std::fopen(path_.c_str(), "w")) {
      const bool written = std::fwrite(text.data(), 1, text.size(), file) == text.size();
      if (std::fclose(file) == 0 && written) return true;
    }
    const std::string reason = std::generic_category().message(this_thread_errno());
    warn(absl::StrCat("cannot write the profile to ", path_, ": ", reason).c_str());
    return false;
  }

  std::string path_;
  std::uint32_t process_ = 0;
};

// Ahead of the program's own static objects, so that waits in their constructors and destructors
// count.
[[gnu::init_priority(102)]] const ProfileFile profile_file;

}  // namespace
}  // namespace internal

std::string ContentionProfile::folded() const {
  std::string text;
  for (const Entry& entry : entries) {
    absl::StrAppend(&text, absl::StrJoin(entry.stack, ";"), " ", entry.waited.count(), "\n");
  }
  if (dropped_records != 0) absl::StrAppend(&text, "[dropped] ", dropped_time.count(), "\n");
  return text;
}

void start_contention_profile() noexcept {
  // The unwinder sets itself up on first use, which should not be inside a lock.
  internal::capture_stack();
  internal::table.zero();
  internal::is_profiling = true;
  internal::update_observer();
}

void stop_contention_profile() noexcept {
  internal::is_profiling = false;
  internal::update_observer();
}

ContentionProfile read_contention_profile() { return internal::table.read(); }

void set_contention_hook(ContentionHook hook) noexcept {
  internal::tsan::will_release(&internal::user_hook);
  internal::user_hook = hook;
  internal::update_observer();
}

}  // namespace parklot
