// Names for the addresses that the diagnostics find.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_

#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/modules.h"
#include "parklot/platform/internal/diagnostics/module_file.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

PARKLOT_INTERNAL_API std::string_view kind_name(Key key) noexcept;

struct PlaceInFile {
  std::shared_ptr<ModuleFile> file;  // Null if the address is in none.
  std::uint64_t address = 0;  // As the linker gave it, which is how nm and addr2line know it.
  std::uint64_t in_memory = 0;
};

struct Frame {
  PlaceInFile call;      // A byte of its call instruction.
  std::string function;  // Empty if it has no symbol.

  [[nodiscard]] std::string name() const;
};

// Names the frames and locks of one process. It keeps its files open, and what it has read of them,
// so ask one object for many names.
class PARKLOT_INTERNAL_API Namer {
 public:
  Namer() : process_(ProcessPlace::own()), is_own_(true) {}
  // For another process, which may share files with yet others.
  Namer(ProcessPlace process, std::shared_ptr<ModuleFiles> files)
      : process_(std::move(process)), files_(std::move(files)) {}

  // Of an address that is, or was, in that module. With none, it is in no file.
  PlaceInFile place(std::uint64_t address, const Module* module, std::string_view path);

  // Both are innermost first. It leaves out parklot's own frames, and the C library's start-up
  // ones.
  [[nodiscard]] std::vector<Frame> frames(std::span<const PlaceInFile> return_addresses) const;

  // The rest is for the addresses that this process has now. A stack's names are outermost first.
  std::vector<std::string> stack(std::span<void* const> return_addresses);
  std::vector<std::string> stack(const Stack& frames) {
    return stack({frames.frames.data(), frames.depth});
  }
  NamedLock lock(Key key);

 private:
  PlaceInFile own_place(const void* address);

  ProcessPlace process_;
  bool is_own_ = false;
  std::shared_ptr<ModuleFiles> files_ = std::make_shared<ModuleFiles>();
  std::map<std::pair<std::uint64_t, std::uint64_t>, std::shared_ptr<ModuleFile>> opened_;
};

// Outermost first, and never empty.
std::vector<std::string> names_of(std::span<const Frame> frames);

// "ledger" at the start of a variable, and "ledger+0x40" inside it. Where a file has no symbol for
// the address, "server+0x4c040". Empty for the heap and the stacks.
std::string variable_at(const PlaceInFile& place);

// An indented line for each frame, innermost first. Each begins with a newline.
std::string stack_lines(const std::vector<std::string>& stack);

// Such as "Mutex at 0x55d0c0de4040 <ledger>".
std::string lock_in_words(const NamedLock& lock);

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_
