#include "parklot/parking/internal/diagnostics/reports/names.h"

#include <cstddef>
#include <filesystem>
#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "parklot/parking/internal/diagnostics/reports/wording.h"
#include "parklot/parking/internal/key_kinds.h"

namespace parklot::internal {
namespace {

constexpr const char* kUnknown = "[unknown]";

std::string file_name(const PlaceInFile& place) {
  return place.file != nullptr ? std::filesystem::path(place.file->path).filename().string() : "";
}

Frame frame_at(PlaceInFile place, bool is_own) {
  // One byte back is inside the call, which may be the function's last instruction.
  --place.address;
  --place.in_memory;
  const auto symbol = place.file != nullptr ? place.file->symbols.at(place.address) : std::nullopt;
  std::string name = symbol ? symbol->name : "";
  if (!symbol && is_own)
    name = own_function_at(reinterpret_cast<const void*>(narrow<std::uintptr_t>(place.in_memory)));
  return {std::move(place), bare_name(name)};
}

// Older demanglers give up on a name that has a concept in it, as the timed waits' do in Clang.
// A pthread function is on such a stack only if it is the preload's.
bool is_parklots(const Frame& frame) {
  const std::string& name = frame.function;
  return name.starts_with("parklot::") || name.starts_with("_ZN7parklot") ||
         name.starts_with("_ZNK7parklot") || name.starts_with("pthread_mutex_") ||
         name.starts_with("pthread_cond_") || name.starts_with("pthread_rwlock_") ||
         name == "mtx_lock" || name == "mtx_timedlock" || name == "mtx_unlock" ||
         file_name(frame.call).starts_with("libparklot");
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

std::string Frame::name() const {
  if (!function.empty()) return function;
  return call.file != nullptr ? with_offset(file_name(call), call.address) : kUnknown;
}

PlaceInFile Namer::place(std::uint64_t address, const Module* module, std::string_view path) {
  if (module == nullptr) return {nullptr, address, address};
  std::shared_ptr<ModuleFile>& file = opened_[{module->start, module->fingerprint}];
  if (file == nullptr) file = files_->open(*module, path, process_);
  return {file, address - module->bias, address};
}

std::vector<Frame> Namer::frames(std::span<const PlaceInFile> return_addresses) const {
  std::vector<Frame> all;
  for (const PlaceInFile& place : return_addresses) {
    if (all.emplace_back(frame_at(place, is_own_)).function == "main") break;
  }
  all.erase(all.begin(), all.begin() + static_cast<std::ptrdiff_t>(count_own(all)));
  // A thread begins in functions that the C library does not export.
  const auto is_start_up = [&](const Frame& frame) {
    const ModuleFile* file = frame.call.file.get();
    if (!frame.function.empty()) return false;
    const bool is_like_first = file == all[0].call.file.get() && all[0].function.empty();
    return file == nullptr || (file->module.is_program == 0 && !is_like_first);
  };
  while (all.size() > 1 && is_start_up(all.back())) all.pop_back();
  return all;
}

PlaceInFile Namer::own_place(const void* address) {
  const auto number = reinterpret_cast<std::uintptr_t>(address);
  const std::optional<LoadedModule> loaded = module_at(number);
  return loaded ? place(number, &loaded->module, loaded->path) : place(number, nullptr, "");
}

std::vector<std::string> Namer::stack(std::span<void* const> return_addresses) {
  std::vector<PlaceInFile> places;
  for (const void* address : return_addresses) places.push_back(own_place(address));
  return names_of(frames(places));
}

NamedLock Namer::lock(Key key) {
  return {key.address(), kind_name(key), variable_at(own_place(key.address()))};
}

std::vector<std::string> names_of(std::span<const Frame> frames) {
  std::vector<std::string> names;
  for (std::size_t i = frames.size(); i-- != 0;) names.push_back(frames[i].name());
  if (names.empty()) names.emplace_back(kUnknown);
  return names;
}

std::string variable_at(const PlaceInFile& place) {
  if (place.file == nullptr) return {};
  const std::optional<Symbols::Found> symbol = place.file->symbols.at(place.address);
  return symbol ? with_offset(symbol->name, symbol->offset)
                : with_offset(file_name(place), place.address);
}

std::string stack_lines(const std::vector<std::string>& stack) {
  std::string text;
  for (std::size_t i = stack.size(); i-- != 0;)
    absl::StrAppend(&text, "\n      ", as_text(stack[i]));
  return text;
}

std::string lock_in_words(const NamedLock& lock) {
  return absl::StrFormat("%s at %p%s", as_text(lock.kind), lock.address,
                         lock.symbol.empty() ? "" : " <" + as_text(lock.symbol) + ">");
}

}  // namespace parklot::internal
