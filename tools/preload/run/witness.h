// The witness: a child of the launcher that does for it the two things that it cannot do itself.
//
// A signal to a process group reaches the program without the launcher's help, and one to the
// launcher alone does not. Their receiver cannot tell them apart. But the witness is in the same
// group, with every signal blocked, so it has a copy only of the first kind.
//
// And a launcher that is stopped can do nothing. So if somebody stops only the launcher, the
// witness stops the program, and if somebody resumes only the program, it resumes the launcher.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_WITNESS_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_WITNESS_H_

#include <sys/types.h>

#include <utility>

#include "parklot/tools/preload/run/descriptor.h"

namespace parklot::internal::preload {

// The launcher's handle on it. No call waits for a witness that has died.
class Witness {
 public:
  // Every signal must be blocked. Ends the program if it fails.
  static Witness start();

  [[nodiscard]] pid_t id() const { return id_; }
  [[nodiscard]] int number() const { return channel_.number(); }

  // Call this first.
  void note_start(pid_t program) const;

  // Whether it has been sent this signal too. It then forgets it.
  [[nodiscard]] bool has_got(int signal) const;

  // Around a stop that the launcher makes because the program has stopped.
  void note_following(bool is_following) const;

  // Ends it, and waits for that.
  void dismiss() const;

 private:
  Witness(pid_t id, Descriptor channel) : id_(id), channel_(std::move(channel)) {}

  pid_t id_;
  Descriptor channel_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_WITNESS_H_
