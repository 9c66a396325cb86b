// Sleep and wake on pthreads alone: for macOS, the BSDs, and Linux with PARKLOT_PORTABLE.
//
// A waker may be given the address of a word that is already freed, so nothing that it needs can
// live beside the word. Sleepers list themselves in a table instead, hashed by address.
#if !defined(_WIN32) && (!defined(__linux__) || defined(PARKLOT_PORTABLE))

#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <ctime>
#include <limits>

#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/sharing/process_block.h"

namespace parklot::internal {

// It is on its thread's stack, and its list's mutex guards it.
struct OsSleeper {
  const void* word;  // Null once a waker has chosen it.
  OsSleeper* next;
  pthread_cond_t woken;
};

struct alignas(kCacheLine) OsSleeperList {
  pthread_mutex_t mutex;
  OsSleeper* first;
};

// Every copy of the library shares it, so a change to these layouts needs a new kTableLayout.
struct OsSleeperTable {
  static constexpr unsigned kBits = 8;

  // Twice the id of the process that the lists belong to, plus one while it is setting them up.
  // Zeroes are no valid mutex on macOS or NetBSD, and a forked child inherits mutexes and sleepers
  // of threads that it does not have: in both cases the id is not the caller's.
  std::atomic<std::uint64_t> owner;
  std::array<OsSleeperList, 1U << kBits> lists;
};

namespace {

OsSleeperTable& sleeper_table() {
  static_assert(sizeof(OsSleeperTable) <= sizeof(ProcessBlock::back_end));
  return reinterpret_cast<OsSleeperTable&>(process_block().back_end);
}

constexpr Nanos kSecond = 1'000'000'000;

// Keeps errno, and keeps pthread_cancel from unwinding through a lock that cannot throw.
class Undisturbed {
 public:
  Undisturbed() { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_); }
  Undisturbed(const Undisturbed&) = delete;
  Undisturbed& operator=(const Undisturbed&) = delete;
  ~Undisturbed() { pthread_setcancelstate(cancel_state_, &cancel_state_); }

 private:
  KeepErrno keep_errno_;
  int cancel_state_ = 0;
};

void require_success(int error) {
  if (error != 0) fatal("a pthread call failed, so threads cannot sleep");
}

timespec to_timespec(Nanos time) {
  time = std::max<Nanos>(time, 0);
  timespec result{};
  result.tv_sec = static_cast<std::time_t>(
      std::min<Nanos>(time / kSecond, std::numeric_limits<std::time_t>::max()));
  result.tv_nsec = static_cast<long>(time % kSecond);
  return result;
}

void adopt_table() {
  OsSleeperTable& table = sleeper_table();
  const std::uint64_t ready = std::uint64_t{this_process_id()} * 2;
  // Acquire: pairs with the release below.
  for (std::uint64_t owner = 0; (owner = table.owner.load(kAcquire)) != ready;) {
    if (owner == ready + 1) {
      // There is nothing to sleep on yet. Only threads that were started ahead of parklot's own
      // constructor or fork handler can meet here.
      const timespec moment = to_timespec(kSecond / 10'000);
      nanosleep(&moment, nullptr);
    } else if (table.owner.compare_exchange_strong(owner, ready + 1, kRelaxed)) {
      for (OsSleeperList& list : table.lists) {
        list = {};  // NetBSD and macOS may refuse to set up a mutex that looks as if it is in use.
        require_success(pthread_mutex_init(&list.mutex, nullptr));
      }
      table.owner.store(ready, kRelease);
    }
  }
}

// Adopting in every child also keeps a grandchild from being taken for a dead process of its id.
PARKLOT_INTERNAL_AT_LOAD(set_up_sleepers) {
  adopt_table();
  on_fork(nullptr, nullptr, adopt_table);
}

OsSleeperList& list_of(const void* word) {
  adopt_table();
  // All 64 bits, because the same word of different threads differs only in the high ones.
  const std::uint64_t bits = reinterpret_cast<std::uintptr_t>(word);
  const auto index = (bits * 0x9E3779B97F4A7C15) >> (64 - OsSleeperTable::kBits);
  return sleeper_table().lists[static_cast<unsigned>(index)];
}

// The link that points to `sleeper`; for null, the end of the list.
OsSleeper*& link_to(OsSleeperList& list, const OsSleeper* sleeper) {
  OsSleeper** link = &list.first;
  while (*link != sleeper) link = &(*link)->next;
  return *link;
}

void init_condition(pthread_cond_t& condition, [[maybe_unused]] Alarm::Clock clock) {
  pthread_condattr_t attributes;
  require_success(pthread_condattr_init(&attributes));
#ifndef __APPLE__
  if (clock == Alarm::kSteady) {
    require_success(pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC));
  }
#endif
  require_success(pthread_cond_init(&condition, &attributes));
  pthread_condattr_destroy(&attributes);
}

int wait_once(pthread_cond_t& condition, pthread_mutex_t& mutex, Alarm alarm) {
  if (alarm.clock == Alarm::kNone) return pthread_cond_wait(&condition, &mutex);
  const Nanos now = alarm.clock == Alarm::kWall ? wall_now() : steady_now();
  if (alarm.time <= now) return ETIMEDOUT;
  // Some systems refuse a time that is years away.
  const Nanos left = std::min(alarm.time - now, 86'400 * kSecond);
#ifdef __APPLE__
  // macOS cannot choose a condition's clock, and turns even a wall time into a span, so a sleeper
  // sees a change to the wall clock only by looking.
  const timespec span =
      to_timespec(alarm.clock == Alarm::kWall ? std::min(left, kSecond / 4) : left);
  return pthread_cond_timedwait_relative_np(&condition, &mutex, &span);
#else
  Nanos start = now;
  if (alarm.clock == Alarm::kSteady) {
    // Nothing says that steady_clock has this clock's epoch.
    timespec monotonic{};
    clock_gettime(CLOCK_MONOTONIC, &monotonic);
    start = monotonic.tv_sec * kSecond + monotonic.tv_nsec;
  }
  const timespec until = to_timespec(start + left);
  return pthread_cond_timedwait(&condition, &mutex, &until);
#endif
}

}  // namespace

void sleep_on(const Atomic<std::uint32_t>& word, std::uint32_t expected, Alarm alarm) noexcept {
  const Undisturbed undisturbed;
  OsSleeperList& list = list_of(&word);
  OsSleeper self{&word, nullptr, {}};
  init_condition(self.woken, alarm.clock);
  require_success(pthread_mutex_lock(&list.mutex));
  // Relaxed: a waker changes the word before it takes the mutex, so either this sees the change or
  // the waker finds us listed.
  if (word.load(kRelaxed) == expected) {
    link_to(list, nullptr) = &self;
    const int error = wait_once(self.woken, list.mutex, alarm);
    if (error != ETIMEDOUT && error != EINTR) require_success(error);
    link_to(list, &self) = self.next;
  }
  pthread_mutex_unlock(&list.mutex);
  pthread_cond_destroy(&self.woken);
}

void nap_on(const Atomic<std::uint32_t>& word, Nanos time) noexcept {
  sleep_on(word, 0, {Alarm::kSteady, steady_now() + time});
}

void wake_one(const Atomic<std::uint32_t>* word) noexcept {
  const Undisturbed undisturbed;
  OsSleeperList& list = list_of(word);
  require_success(pthread_mutex_lock(&list.mutex));
  OsSleeper* sleeper = list.first;
  while (sleeper != nullptr && sleeper->word != word) sleeper = sleeper->next;
  if (sleeper != nullptr) {
    sleeper->word = nullptr;
    // Under the mutex, which the sleeper needs before it can destroy its condition.
    pthread_cond_signal(&sleeper->woken);
  }
  pthread_mutex_unlock(&list.mutex);
}

// POSIX has no such fence, so every unlock is an atomic operation.
bool prepare_process_fence() noexcept { return false; }

bool process_fence() noexcept { return false; }

void outwait_store_buffers() noexcept { fatal("this back end never unlocks by a plain store"); }

bool zero_in_forked_children(void* /*page*/) noexcept { return false; }

bool has_several_cpus(std::uint32_t /*process_id*/) noexcept {
  const Undisturbed undisturbed;
  return sysconf(_SC_NPROCESSORS_ONLN) != 1;
}

}  // namespace parklot::internal

#endif  // !_WIN32 && (!__linux__ || PARKLOT_PORTABLE)
