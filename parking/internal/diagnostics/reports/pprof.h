// The holder profile in the text format that pprof reads as a "contention" profile: addresses, and a
// memory map by which pprof names them itself.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// The format has one map, and the stacks may come from many processes. So each file gets a place of
// its own in a made-up address space, and equal stacks add up wherever their files were loaded.
class PARKLOT_INTERNAL_API Pprof {
 public:
  // The frames are innermost first, and may be none.
  void add(std::span<const Frame> frames, Waiting waiting);

  [[nodiscard]] std::string text() const;

 private:
  struct File {
    Module module;
    std::string path;
    Nanos time = 0;  // That of the stacks with a frame in it, once for each such frame.
  };

  std::uint64_t address_of(const PlaceInFile& call, Nanos time);

  std::vector<File> files_;
  std::map<std::vector<std::uint64_t>, Waiting> stacks_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_
