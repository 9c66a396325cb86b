// The names of functions and variables, from a file's symbol table, as libdw reads it.
//
// A build without libdw asks Abseil instead, which knows only the functions of this process.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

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

 private:
  struct Table;

  int descriptor_;
  std::unique_ptr<Table> table_;
};

// Abseil's name for code of this process. Always empty in a build with libdw.
std::string own_function_at(const void* code);

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_SYMBOLS_H_
