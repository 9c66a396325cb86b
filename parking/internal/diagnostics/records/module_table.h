// The memory map of a profile: the loaded files that its addresses lie in. Each is noted while it
// is in use, so that its addresses can be named after it has been unloaded, or the process has
// ended.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_MODULE_TABLE_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_MODULE_TABLE_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

#include "parklot/parking/internal/diagnostics/records/roster.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/modules.h"

namespace parklot::internal {

// Text that another process may read, which must not count on finding a null at its end.
template <std::size_t kRoom>
struct FixedText {
  void assign(std::string_view text) noexcept {
    std::copy_n(text.begin(), (std::min)(text.size(), kRoom), bytes.begin());
  }

  [[nodiscard]] std::string_view view() const noexcept {
    return {bytes.begin(), std::find(bytes.begin(), bytes.end(), '\0')};
  }

  std::array<char, kRoom> bytes{};
};

using FixedPath = FixedText<4096>;

struct RecordedModule {
  Module module;
  FixedPath path;
};

class ModuleTable : public Roster<RecordedModule> {
 public:
  // The number of the file that has this address now, which must stay loaded during the call.
  Number note(const void* address) noexcept {
    const std::optional<LoadedModule> loaded = module_at(reinterpret_cast<std::uintptr_t>(address));
    if (!loaded) return 0;
    return enter([&](const RecordedModule& known) { return known.module == loaded->module; },
                 [&](RecordedModule& entry) {
                   entry.module = loaded->module;
                   entry.path.assign(loaded->path);
                 });
  }
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_RECORDS_MODULE_TABLE_H_
