// The collector: a process beside the program that owns the store, and writes the report and the
// files from it. It outlives the launcher if any of the program's processes do.
//
// It also stays in the launcher's process group, with every signal blocked. A signal that is
// pending here was thus sent to the whole group, which the launcher cannot tell by itself.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_

#include <sys/types.h>

#include <string>
#include <utility>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/profile_file.h"

namespace parklot::internal::preload {

// The launcher's handle on it. No call waits for a collector that has died.
class Collector {
 public:
  // Starts it, not as a child. Every signal must be blocked. Ends the program if it fails.
  static Collector start(ProfileFiles files, bool reports);

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] const std::string& store_name() const { return store_name_; }
  [[nodiscard]] bool has_descriptor(int number) const {
    return number == orders_.number() || number == questions_.number();
  }

  // From now on, if the launcher dies, the collector kills this process as if they were one.
  void note_start(pid_t program) const;

  // Whether it has been sent this signal too. It then forgets it.
  [[nodiscard]] bool has_got(int signal) const;

  // Returns when the report and the files have been written, or false if the collector has died.
  [[nodiscard]] bool note_end(bool has_survivors) const;

 private:
  Collector(Descriptor orders, Descriptor questions)
      : orders_(std::move(orders)), questions_(std::move(questions)) {}

  Descriptor orders_;
  Descriptor questions_;
  pid_t id_ = 0;
  std::string store_name_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_COLLECTOR_H_
