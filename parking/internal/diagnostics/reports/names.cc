#include "parklot/parking/internal/diagnostics/reports/names.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

#include "absl/debugging/symbolize.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "parklot/parking/internal/key_kinds.h"
#include "parklot/platform/internal/diagnostics/modules.h"

namespace parklot::internal {
namespace {

constexpr std::string_view kUnknown = "[unknown]";

struct Frame {
  std::string function;              // Empty if it has no symbol.
  std::optional<PlaceInFile> place;  // Kept only then.

  [[nodiscard]] bool is_in_file(std::string_view prefix) const {
    return place && place->file.starts_with(prefix);
  }

  [[nodiscard]] std::string name() const {
    if (function.empty() && !place) return std::string(kUnknown);
    // A semicolon would split the frame in a folded stack.
    return absl::StrReplaceAll(
        function.empty() ? with_offset(place->file, place->address) : function,
        {{"::operator()()", "::operator()"},
         {"::operator()", "::operator()"},
         {"()", ""},
         {"[abi:cxx11]", ""},
         {";", ","}});
  }
};

// Abseil is not asked where the program may fork meanwhile without knowing of this thread. The
// child would inherit Abseil's lock and its open files, which stay open even across exec.
bool ask_abseil(const void* address, std::span<char> name) {
  return !are_lookups_guarded() &&
         absl::Symbolize(address, name.data(), static_cast<int>(name.size()));
}

Frame frame_at(void* return_address, Symbols& symbols) {
  // One byte back is inside the call, which may be the function's last instruction.
  const char* call = static_cast<const char*>(return_address) - 1;
  std::optional<PlaceInFile> place = place_of(call);
  // Abseil 20220623 fails in an overhang and in a deleted file, and says so on standard error. It
  // also fails everywhere once the first thread has ended.
  const bool would_complain = place && (place->is_in_overhang || symbols.is_deleted(*place));
  std::array<char, 512> name{};
  std::string function = !would_complain && ask_abseil(call, name) ? name.data() : "";
  // It leaves some names mangled, such as that of any function that returns a std::string.
  if (place && (function.empty() || function.starts_with("_Z"))) {
    if (std::string own = symbols.function_at(*place); !own.empty()) function = std::move(own);
  }
  if (!function.empty()) place.reset();
  return {std::move(function), std::move(place)};
}

// Older demanglers give up on a name that has a concept in it, as the timed waits' do in Clang.
// A pthread function is on such a stack only if it is the preload's.
bool is_parklots(const Frame& frame) {
  const std::string& name = frame.function;
  return name.starts_with("parklot::") || name.starts_with("_ZN7parklot") ||
         name.starts_with("_ZNK7parklot") || name.starts_with("pthread_mutex_") ||
         name.starts_with("pthread_cond_") || name.starts_with("pthread_rwlock_") ||
         name == "mtx_lock" || name == "mtx_timedlock" || name == "mtx_unlock" ||
         frame.is_in_file("libparklot");
}

// Such a frame may be inside parklot or outside it. In a stripped file, parklot's local functions
// have no names. In an unoptimised one, each callback is reached through several adapters.
bool may_be_anyones(const Frame& frame) {
  return frame.function.empty() || frame.function.starts_with("std::invoke<") ||
         frame.function.starts_with("std::__invoke") ||
         frame.function.find("functional_internal::Invoke") != std::string::npos ||
         frame.function.find("::FunctionRef<") != std::string::npos;
}

// How many of the innermost frames are parklot's.
std::size_t count_own(const std::vector<Frame>& frames) {
  std::size_t own = 0;
  for (std::size_t i = 0; i < frames.size(); ++i) {
    if (is_parklots(frames[i])) {
      own = i + 1;
    } else if (!may_be_anyones(frames[i])) {
      break;
    }
  }
  return own;
}

std::vector<Frame> frames_up_to_main(std::span<void* const> addresses, Symbols& symbols) {
  std::vector<Frame> frames;
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    if (frames.emplace_back(frame_at(addresses[i], symbols)).function == "main") break;
  }
  return frames;
}

}  // namespace

// Abseil has no call that closes its files, but does close them whenever it is asked for an address
// that is in none. It remembers its last few hundred answers, so the address must vary.
Namer::~Namer() {
  static constinit std::atomic<std::uintptr_t> count = 0;
  std::array<char, 16> name{};
  ask_abseil(reinterpret_cast<const void*>(1 + count++ % 0xFFFF), name);
}

std::string_view kind_name(Key key) noexcept {
  switch (kind_of(key)) {
    case KeyKind::kUser:
      return "custom";
    case KeyKind::kMutex:
      return "Mutex";
    case KeyKind::kFairMutex:
      return "FairMutex";
    case KeyKind::kCondvar:
      return "Condvar";
    case KeyKind::kCondvarAny:
      return "CondvarAny";
    case KeyKind::kOnce:
      return "Once";
    case KeyKind::kRwLockGate:
    case KeyKind::kRwLockRead:
      return "RwLock";
    case KeyKind::kRwLockDrain:
      return "RwLock's readers";
    case KeyKind::kReaderSlot:
      return "an elided reader";
    case KeyKind::kSeqCount:
      return "SeqCount";
    case KeyKind::kPairLock:
      return "PairLock's readers";
    case KeyKind::kRingConsumer:
      return "ring pop";
    case KeyKind::kRingProducer:
      return "ring push";
    case KeyKind::kRingOverwriter:
      return "ring overwrite";
    case KeyKind::kSemaphore:
      return "Semaphore";
    case KeyKind::kLatch:
      return "Latch";
    case KeyKind::kBarrier:
      return "Barrier";
    case KeyKind::kEvent:
      return "Event";
    case KeyKind::kPthreadMutex:
      return "pthread_mutex_t";
    case KeyKind::kPthreadRwLock:
      return "pthread_rwlock_t";
    case KeyKind::kMutexCondition:
      return "a Mutex's condition";
    case KeyKind::kAtomic:
      return "atomic_wait";
    case KeyKind::kBitMutex:
      break;
  }
  return "BitMutex";
}

std::vector<std::string> Namer::stack(std::span<void* const> addresses) {
  const std::vector<Frame> frames = frames_up_to_main(addresses, symbols_);
  const std::size_t first = count_own(frames);
  // A thread begins in functions that the C library does not export.
  const auto is_start_up = [&](const Frame& frame) {
    if (!frame.function.empty()) return false;
    return !frame.place ||
           !(frame.place->is_program || frames[first].is_in_file(frame.place->file));
  };
  std::size_t end = frames.size();
  while (end > first + 1 && is_start_up(frames[end - 1])) --end;
  std::vector<std::string> names;
  while (end > first) names.push_back(frames[--end].name());
  if (names.empty()) names.emplace_back(kUnknown);
  return names;
}

std::string stack_lines(const std::vector<std::string>& stack) {
  std::string text;
  for (std::size_t i = stack.size(); i-- != 0;) absl::StrAppend(&text, "\n      ", stack[i]);
  return text;
}

std::string lock_in_words(const NamedLock& lock) {
  return absl::StrFormat("%s at %p%s", std::string(lock.kind), lock.address,
                         lock.symbol.empty() ? "" : " <" + lock.symbol + ">");
}

}  // namespace parklot::internal
