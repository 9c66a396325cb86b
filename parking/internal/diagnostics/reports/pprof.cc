#include "parklot/parking/internal/diagnostics/reports/pprof.h"

#include <algorithm>
#include <cstddef>
#include <initializer_list>
#include <numeric>

#include "parklot/parking/internal/diagnostics/reports/wording.h"

namespace parklot::internal {
namespace {

// ---- Protocol buffers

std::string varint(std::uint64_t value) {
  std::string bytes;
  for (; value >= 0x80; value >>= 7) bytes += static_cast<char>(value | 0x80);
  return bytes += static_cast<char>(value);
}

std::string nested(std::uint64_t field, const std::string& bytes) {
  return varint(field << 3 | 2) + varint(bytes.size()) + bytes;
}

// Fields 1, 2, 3 and so on. A zero is the same as an absent field.
std::string numbers(std::initializer_list<std::uint64_t> values) {
  std::string bytes;
  std::uint64_t field = 0;
  for (const std::uint64_t value : values) bytes += varint(++field << 3) + varint(value);
  return bytes;
}

// The fields of profile.proto's Profile.
enum Field : std::uint8_t { kSampleType = 1, kSample, kMapping, kLocation, kFunction, kString };

// The first strings. The names and units are those of Go's own mutex profile.
enum String : std::uint8_t { kEmpty, kContentions, kCount, kDelay, kNanoseconds };

bool is_in_lock(const SourceLine& line) {
  return is_standard_library(line.function) || line.function.starts_with("parklot::");
}

}  // namespace

Pprof::Pprof() {
  for (const char* text : {"", "contentions", "count", "delay", "nanoseconds"}) string_id(text);
}

std::uint64_t Pprof::string_id(const std::string& text) {
  const auto [entry, is_new] = strings_.try_emplace(text, strings_.size());
  if (is_new) tables_ += nested(kString, as_text(text));
  return entry->second;
}

std::uint64_t Pprof::function_id(const SourceLine& line) {
  const std::uint64_t name = string_id(line.function);
  const std::uint64_t file = string_id(line.file);
  const auto [entry, is_new] = functions_.try_emplace({name, file}, functions_.size() + 1);
  if (is_new) tables_ += nested(kFunction, numbers({entry->second, name, kEmpty, file}));
  return entry->second;
}

std::uint64_t Pprof::file_id(const PlaceInFile& place) {
  if (place.file == nullptr) return 0;
  const Module& module = place.file->module;
  auto file = std::ranges::find(files_, module.fingerprint,
                                [](const File& known) { return known.module.fingerprint; });
  if (file == files_.end()) file = files_.insert(file, {module, string_id(place.file->path)});
  return static_cast<std::uint64_t>(file - files_.begin()) + 1;
}

std::uint64_t Pprof::location_id(const Frame& frame, std::uint64_t file, bool is_innermost) {
  const std::uint64_t address = file != 0 ? frame.call.address : 0;
  const auto [entry, is_new] = locations_.try_emplace({file, address, is_innermost}, 0);
  if (!is_new) return entry->second;

  std::vector<SourceLine> lines;
  if (file != 0) lines = frame.call.file->symbols.lines_at(frame.call.address);
  for (SourceLine& line : lines) line.function = bare_name(line.function);
  if (lines.empty()) {
    lines.push_back({frame.name(), "", 0});
  } else {
    files_[narrow<std::size_t>(file - 1)].has_lines = true;
  }
  // The time goes to the holder's own line, and not to one in its guard's destructor.
  if (is_innermost) lines.erase(lines.begin(), std::ranges::find_if_not(lines, is_in_lock));
  if (lines.empty()) return 0;

  entry->second = locations_.size();
  std::string location = numbers({entry->second, file, address});
  for (const SourceLine& line : lines) {
    location += nested(4, numbers({function_id(line), static_cast<std::uint64_t>(line.line)}));
  }
  tables_ += nested(kLocation, location);
  return entry->second;
}

void Pprof::add(std::span<const Frame> frames, WaitTotal waiting) {
  std::vector<std::uint64_t> stack;
  for (const Frame& frame : frames) {
    const std::uint64_t file = file_id(frame.call);
    if (file != 0) files_[narrow<std::size_t>(file - 1)].time += waiting.time;
    const bool may_be_left_out = stack.empty() && &frame != &frames.back();
    if (const std::uint64_t id = location_id(frame, file, may_be_left_out)) stack.push_back(id);
  }
  if (stack.empty()) stack.push_back(location_id({}, 0, false));
  stacks_[stack] += waiting;
}

std::string Pprof::bytes() const {
  std::string bytes = nested(kSampleType, numbers({kContentions, kCount})) +
                      nested(kSampleType, numbers({kDelay, kNanoseconds})) + tables_;
  for (const auto& [stack, waiting] : stacks_) {
    std::string locations;
    for (const std::uint64_t id : stack) locations += varint(id);
    const std::string values =
        varint(waiting.whole_waits()) + varint(static_cast<std::uint64_t>(waiting.time));
    bytes += nested(kSample, nested(1, locations) + nested(2, values));
  }
  // The file on pprof's command line stands in for the first. That is the program with most delay.
  std::vector<std::size_t> order(files_.size());
  std::iota(order.begin(), order.end(), std::size_t{0});
  std::sort(order.begin(), order.end(), [this](std::size_t a, std::size_t b) {
    return std::pair(files_[a].module.is_program, files_[a].time) >
           std::pair(files_[b].module.is_program, files_[b].time);
  });
  for (const std::size_t index : order) {
    // A mapping that spans all of memory tells pprof that the addresses are the linker's. The last
    // four say that it has functions, files, lines and inlined frames, or else pprof looks for
    // them.
    const std::uint64_t is_done = files_[index].has_lines ? 1 : 0;
    bytes += nested(kMapping, numbers({index + 1, 0, UINT64_MAX, 0, files_[index].path, kEmpty,
                                       is_done, is_done, is_done, is_done}));
  }
  return bytes;
}

}  // namespace parklot::internal
