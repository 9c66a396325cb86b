// The names of a file's functions and variables, and its lines of source, as libdw reads them.
//
// A build without libdw asks Abseil instead, which knows only the functions of this process.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

struct SourceLine {
  std::string function;  // Demangled.
  std::string file;
  int line = 0;
};

// A file is read at the first question, so ask one object for many names.
class Symbols {
 public:
  struct Found {
    std::string name;  // Demangled.
    std::uint64_t offset = 0;
  };

  // Takes over the open file. With a negative number it finds nothing.
  explicit Symbols(int descriptor);
  Symbols(const Symbols&) = delete;
  Symbols& operator=(const Symbols&) = delete;
  ~Symbols();

  // The function or variable that has this address, as the linker gave it.
  std::optional<Found> at(std::uint64_t address);

  // Where the code at such an address comes from: a line of each function that was inlined there,
  // innermost first, and then one of the function itself. Empty without debug information.
  std::vector<SourceLine> lines_at(std::uint64_t address);

 private:
  struct Table;

  int descriptor_;
  std::unique_ptr<Table> table_;
};

// Abseil's name for code of this process. Always empty in a build with libdw.
std::string own_function_at(const void* code);

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_
