#include "parklot/parking/internal/diagnostics/reports/pprof.h"

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <utility>

#include "absl/strings/str_format.h"
#include "parklot/parking/internal/diagnostics/reports/wording.h"

namespace parklot::internal {
namespace {

// It stands for code that is in no file, as a JIT compiler's is, and for the stacks that found no
// room. pprof would leave out a stack that has no address.
constexpr std::uint64_t kNowhere = 0x1000;

constexpr std::uint64_t base_of(std::size_t file) { return (std::uint64_t{file} + 1) << 40; }

}  // namespace

// pprof takes it for a return address, and so subtracts one.
std::uint64_t Pprof::address_of(const PlaceInFile& call, Nanos time) {
  if (call.file == nullptr) return kNowhere + 1;
  auto file = std::ranges::find_if(files_, [&](const File& known) {
    return known.module.fingerprint == call.file->module.fingerprint;
  });
  if (file == files_.end()) file = files_.insert(file, {call.file->module, call.file->path});
  file->time += time;
  return base_of(static_cast<std::size_t>(file - files_.begin())) + call.address + 1;
}

void Pprof::add(std::span<const Frame> frames, Waiting waiting) {
  std::vector<std::uint64_t> stack;
  for (const Frame& frame : frames) stack.push_back(address_of(frame.call, waiting.time));
  if (stack.empty()) stack.push_back(kNowhere + 1);
  stacks_[stack] += waiting;
}

std::string Pprof::text() const {
  std::string text = "--- contention:\ncycles/second = 1000000000\nsampling period = 1\n";
  for (const auto& [stack, waiting] : stacks_) {
    absl::StrAppendFormat(&text, "%d %d @", waiting.time, waiting.whole_waits());
    for (const std::uint64_t address : stack) absl::StrAppendFormat(&text, " %#x", address);
    text += "\n";
  }
  // The file on pprof's command line stands in for the first. That is the program with most delay.
  std::vector<std::size_t> order(files_.size());
  std::iota(order.begin(), order.end(), std::size_t{0});
  std::ranges::sort(order, std::ranges::greater(), [this](std::size_t index) {
    return std::pair(files_[index].module.is_program, files_[index].time);
  });
  text += "--- Memory map: ---\n";
  for (const std::size_t index : order) {
    const Module& module = files_[index].module;
    absl::StrAppendFormat(&text, "%x-%x r-xp %08x 00:00 0 %s\n", base_of(index) + module.code_start,
                          base_of(index) + module.code_end, module.code_offset,
                          as_text(files_[index].path, " "));
  }
  return text;
}

}  // namespace parklot::internal
