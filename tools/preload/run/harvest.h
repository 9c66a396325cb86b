// Turns the slots of processes that have ended into the report and the files.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_HARVEST_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_HARVEST_H_

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <utility>

#include "parklot/parking/internal/diagnostics/reports/pprof.h"
#include "parklot/tools/preload/run/process_profile.h"
#include "parklot/tools/preload/run/profile_file.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {

class Harvest {
 public:
  Harvest(const Store& store, ProfileFiles files, bool reports, pid_t first_process)
      : store_(&store), files_(std::move(files)), reports_(reports), first_(first_process) {}

  // Writes and discards the slots that are no longer in use. Returns whether any others are left.
  bool sweep() { return sweep(/*takes_all=*/false); }

  // The same, once, when the first process has ended. The files are then whole, but for the
  // processes that outlive it. Later sweeps add those, unless its end `ends_all`.
  bool sweep_after_first(bool ends_all);

  // Lets go of each pipe or terminal that was the launcher's output and that no process has as its
  // own any more. Otherwise `$(parklot-run --report daemon 2>&1)` would wait for the daemon.
  void release_streams() const;

 private:
  bool sweep(bool takes_all);
  void write(ProcessProfile& process);
  void write_pprof();
  void check(Profile profile, bool is_written);

  const Store* store_;
  ProfileFiles files_;
  bool reports_;
  pid_t first_;
  bool has_first_ended_ = false;

  std::shared_ptr<ModuleFiles> modules_ = std::make_shared<ModuleFiles>();
  std::map<std::uint64_t, ProcessProfile> known_;  // By the numbers of their slots.

  Pprof pprof_;
  bool is_pprof_stale_ = true;
  std::string pprof_revision_;  // The file's, when it was last written from here.
  // Only the first process says that it has nothing to say, since a script may start thousands.
  std::string first_has_no_waits_;
  bool has_first_waited_ = false;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_HARVEST_H_
