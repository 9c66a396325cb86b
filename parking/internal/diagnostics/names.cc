#include "parklot/parking/internal/diagnostics/names.h"

#include <algorithm>
#include <array>
#include <cstddef>

#include "absl/debugging/symbolize.h"
#include "absl/strings/str_replace.h"

namespace parklot::internal {
namespace {

constexpr std::string_view kUnknown = "[unknown]";

std::string function_at(void* return_address) {
  std::array<char, 512> name{};
  // One byte back is inside the call, which may be the function's last instruction.
  const char* call = static_cast<const char*>(return_address) - 1;
  if (!absl::Symbolize(call, name.data(), name.size())) return std::string(kUnknown);
  // A semicolon would split the frame in a folded stack.
  return absl::StrReplaceAll(name.data(),
                             {{"::operator()()", "::operator()"}, {"()", ""}, {";", ","}});
}

// An older Abseil leaves a name mangled if it has a concept in it, as the timed waits' do in Clang.
// A pthread function is on such a stack only if it is the preload's.
bool is_parklots(std::string_view name) {
  return name.starts_with("parklot::") || name.starts_with("_ZN7parklot") ||
         name.starts_with("_ZNK7parklot") || name.starts_with("pthread_mutex_");
}

// Such a frame may be inside parklot or outside it. In a stripped library, parklot's local
// functions have no names.
bool may_be_anyones(std::string_view name) {
  return name == kUnknown || name.find("functional_internal::Invoke") != std::string_view::npos;
}

}  // namespace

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
      return "RwLock";
    case KeyKind::kRwLockDrain:
      return "RwLock's readers";
    case KeyKind::kReaderSlot:
      return "an elided reader";
    case KeyKind::kRest:
      return "a rest from spinning";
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
    case KeyKind::kPthreadCondition:
      return "pthread_cond_t";
    case KeyKind::kMutexCondition:
      return "a Mutex's condition";
    case KeyKind::kAtomic:
      return "atomic_wait";
    case KeyKind::kBitMutex:
      break;
  }
  return "BitMutex";
}

std::vector<std::string> frame_names(const Stack& stack) {
  std::vector<std::string> names;
  for (std::size_t i = 0; i < stack.depth; ++i) {
    names.push_back(function_at(stack.frames[i]));
    if (names.back() == "main") break;
  }
  auto callers = names.begin();
  for (auto name = names.begin(); name != names.end(); ++name) {
    if (is_parklots(*name)) {
      callers = name + 1;
    } else if (!may_be_anyones(*name)) {
      break;
    }
  }
  names.erase(names.begin(), callers);
  // A thread begins in functions that the C library does not export.
  while (names.size() > 1 && names.back() == kUnknown) names.pop_back();
  if (names.empty()) names.emplace_back(kUnknown);
  std::reverse(names.begin(), names.end());
  return names;
}

}  // namespace parklot::internal
