// The holder profile in pprof's format, profile.proto.
//
// It has the addresses and a memory map, by which pprof can name a stripped program's frames from
// the unstripped file. It also has all the names and lines that we can find, since `go tool pprof`
// finds none without debug information, and even with it none for a member function or for inlined
// code. pprof's text formats have room for the addresses or the names, but not for both.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_

#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// The stacks may come from many processes. Equal ones add up, wherever their files were loaded.
class PARKLOT_INTERNAL_API Pprof {
 public:
  Pprof();

  // The frames are innermost first, and may be none.
  void add(std::span<const Frame> frames, WaitTotal waiting);

  [[nodiscard]] std::string bytes() const;

 private:
  struct File {
    Module module;
    std::uint64_t path = 0;
    bool has_lines = false;
    Nanos time = 0;  // That of the stacks with a frame in it, once for each such frame.
  };

  // The format refers to each of these by a number, which these give it at its first use.
  std::uint64_t string_id(const std::string& text);
  std::uint64_t function_id(const SourceLine& line);
  std::uint64_t file_id(const PlaceInFile& place);
  // Zero for a frame that is to be left out.
  std::uint64_t location_id(const Frame& frame, std::uint64_t file, bool is_innermost);

  std::map<std::string, std::uint64_t> strings_;
  std::map<std::pair<std::uint64_t, std::uint64_t>, std::uint64_t> functions_;
  std::map<std::tuple<std::uint64_t, std::uint64_t, bool>, std::uint64_t> locations_;
  std::vector<File> files_;
  std::map<std::vector<std::uint64_t>, WaitTotal> stacks_;
  std::string tables_;  // The strings, functions and locations so far, encoded.
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PPROF_H_
