// The collector: a process beside the program that owns the store, and writes the report and the
// files from it. It has a session of its own and blocks every signal, so what ends the program does
// not end it. It stays until the last of the program's processes has ended.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_

#include <sys/types.h>

#include <string>
#include <utility>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/profile_file.h"

namespace parklot::internal::preload {

// The launcher's handle on it.
class Collector {
 public:
  // Starts it, not as a child. Ends the program if it fails. Unless the launcher `stays`, that is
  // all: it is then to become the program.
  static Collector start(ProfileFiles files, bool reports, bool stays);

  [[nodiscard]] const std::string& store_name() const { return store_name_; }
  [[nodiscard]] int number() const { return channel_.number(); }

  // From now on, if the launcher dies, the collector kills this process as if they were one.
  void note_start(pid_t program) const;

  // Returns when the report and the files have been written, or false if the collector has died.
  // Since a reader of theirs may be stuck, SIGINT and SIGTERM end the wait too.
  [[nodiscard]] bool note_end(bool has_survivors) const;

 private:
  Collector(Descriptor channel, std::string store_name)
      : channel_(std::move(channel)), store_name_(std::move(store_name)) {}

  Descriptor channel_;
  std::string store_name_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_
