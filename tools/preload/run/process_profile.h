// One process's slot in the store, as text.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_PROCESS_PROFILE_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_PROCESS_PROFILE_H_

#include <cstddef>
#include <memory>
#include <string>

#include "parklot/parking/internal/diagnostics/reports/pprof.h"
#include "parklot/parking/internal/diagnostics/reports/profile_reader.h"
#include "parklot/platform/internal/diagnostics/module_file.h"
#include "parklot/tools/preload/run/request.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {

class ProcessProfile {
 public:
  // The slot must be ready.
  ProcessProfile(Mapped<const Slot> slot, std::shared_ptr<ModuleFiles> files);

  [[nodiscard]] const Slot& slot() const { return *slot_; }
  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] bool has_records() const { return slot_->records.has_any.load() != 0; }

  // See ProfileReader.
  void open_files() {
    if (has_records()) reader_.open_files();
  }

  void add_to(Pprof& pprof) {
    if (has_records()) reader_.add_holders_to(pprof);
  }

  // Except for kPprof, these are empty if no thread has waited.
  std::string text_of(Profile profile);
  std::string worst_locks(std::size_t most);

  // The report in that case, which is one line.
  [[nodiscard]] std::string no_waits() const;

 private:
  [[nodiscard]] std::string in_words() const;

  Mapped<const Slot> slot_;
  pid_t id_;
  ProfileReader reader_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_PROCESS_PROFILE_H_
