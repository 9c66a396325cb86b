// Words for what the diagnostics find.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/symbols.h"
#include "parklot/platform/internal/stack.h"

namespace parklot::internal {

PARKLOT_INTERNAL_API std::string_view kind_name(Key key) noexcept;

// Names frames and locks. It keeps what it has read, so ask one object for many names.
class PARKLOT_INTERNAL_API Namer {
 public:
  Namer() = default;
  Namer(const Namer&) = delete;
  Namer& operator=(const Namer&) = delete;
  // Has Abseil close the files that it keeps open. Otherwise a daemon that closes all its
  // descriptors, and reuses their numbers, would later have Abseil seek in its own files.
  ~Namer();

  // Takes return addresses, innermost first. Gives names, outermost first, without parklot's own
  // frames and the C library's start-up ones.
  std::vector<std::string> stack(std::span<void* const> frames);
  std::vector<std::string> stack(const Stack& frames) {
    return stack({frames.frames.data(), frames.depth});
  }

  NamedLock lock(const void* address, std::string_view kind) {
    return {address, kind, symbols_.variable_at(address)};
  }
  NamedLock lock(Key key) { return lock(key.address(), kind_name(key)); }

 private:
  Symbols symbols_;
};

// An indented line for each frame, innermost first. Each begins with a newline.
std::string stack_lines(const std::vector<std::string>& stack);

// Such as "Mutex at 0x55d0c0de4040 <ledger>".
std::string lock_in_words(const NamedLock& lock);

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_NAMES_H_
