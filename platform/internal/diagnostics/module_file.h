// Finding the file that a process has loaded, or had, although its path may lead elsewhere by now.
#ifndef PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULE_FILE_H_
#define PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULE_FILE_H_

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/modules.h"
#include "parklot/platform/internal/diagnostics/symbols.h"

namespace parklot::internal {

// Where to look for a process's files.
struct ProcessPlace {
  static PARKLOT_INTERNAL_API ProcessPlace own();

  std::string proc;     // Its folder in /proc.
  std::string program;  // The path that its program had.
  std::string folder;   // The one that it started in.
};

struct ModuleFile {
  ModuleFile(const Module& loaded, std::string its_path, int descriptor)
      : module(loaded), path(std::move(its_path)), symbols(descriptor) {}

  // As it was in the first process that had it. Only what does not depend on that is of use.
  Module module;
  std::string path;
  Symbols symbols;  // They are empty if the file has not been found.
};

// A file stays open while anyone has its pointer, and is opened and read only once meanwhile.
class PARKLOT_INTERNAL_API ModuleFiles {
 public:
  // `path` is the loader's. The result is never null.
  std::shared_ptr<ModuleFile> open(const Module& module, std::string_view path,
                                   const ProcessPlace& process);

 private:
  std::map<std::pair<std::uint64_t, std::string>, std::weak_ptr<ModuleFile>> known_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_DIAGNOSTICS_MODULE_FILE_H_
