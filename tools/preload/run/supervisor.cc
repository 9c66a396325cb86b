#include "parklot/tools/preload/run/supervisor.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <optional>
#include <utility>

#include "parklot/tools/preload/run/collector.h"
#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/store.h"

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread.
namespace parklot::internal::preload {
namespace {

sigset_t all_signals() {
  sigset_t all;
  sigfillset(&all);
  return all;
}

// Has the signal stop or end this process, as it has the program.
void suffer(int signal) {
  sigset_t others = all_signals();
  sigdelset(&others, signal);
  static_cast<void>(std::signal(signal, SIG_DFL));
  kill(getpid(), signal);
  sigset_t before;
  sigprocmask(SIG_SETMASK, &others, &before);
  sigprocmask(SIG_SETMASK, &before, nullptr);
}

[[noreturn]] void end_like(int status) {
  if (WIFEXITED(status)) _exit(WEXITSTATUS(status));
  prctl(PR_SET_DUMPABLE, 0);  // Its core file would replace the program's.
  suffer(WTERMSIG(status));
  _exit(128 + WTERMSIG(status));  // A container's first process cannot be ended so.
}

class Supervisor {
 public:
  Supervisor(const Collector& collector, pid_t program)
      : collector_(&collector), program_(program) {
    sigpending(&early_);
  }

  // Returns the program's wait status.
  int await_end() {
    for (const sigset_t all = all_signals();;) {
      siginfo_t signal = {};
      if (sigwaitinfo(&all, &signal) > 0) pass_on(signal);
      if (const std::optional<int> status = reap()) return *status;
    }
  }

 private:
  // It also reaps the program's orphans.
  std::optional<int> reap() {
    int status = 0;
    for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED)) > 0;) {
      if (child != program_) continue;
      is_stopped_ = WIFSTOPPED(status);
      if (is_stopped_) suffer(WSTOPSIG(status));
      if (WIFEXITED(status) || WIFSIGNALED(status)) return status;
    }
    return std::nullopt;
  }

  // The kernel signals a group's newest process first, so the collector has its copy by now.
  bool has_reached_program(const siginfo_t& signal) {
    const bool was_early = sigismember(&early_, signal.si_signo) == 1;
    sigdelset(&early_, signal.si_signo);
    const bool may_be_for_group = signal.si_code == SI_USER || signal.si_code == SI_KERNEL;
    if (!may_be_for_group || !collector_->has_got(signal.si_signo) || was_early) return false;
    // A program that has made a group of its own, as timeout(1) does, would have stayed in this one
    // if it had been its leader.
    return getpgrp() != getpid() || getpgid(program_) == getpgrp();
  }

  void pass_on(const siginfo_t& signal) {
    const int number = signal.si_signo;
    const bool has_sender = signal.si_code == SI_USER || signal.si_code == SI_QUEUE;
    const bool is_from_porter = has_sender && signal.si_pid == collector_->id();
    if (is_from_porter || (number == SIGCHLD && !has_sender)) return;
    if (has_reached_program(signal) && !(number == SIGCONT && is_stopped_ && is_still_stopped()))
      return;
    // What the program sends to its parent is meant for the launcher's.
    const pid_t target = has_sender && signal.si_pid == program_ ? getppid() : program_;
    if (target == 0) return;  // That is outside this namespace.
    signal.si_code == SI_QUEUE ? sigqueue(target, number, signal.si_value) : kill(target, number);
  }

  // A stop discards a pending SIGCONT, so the collector may have an old one that the launcher
  // lacks.
  [[nodiscard]] bool is_still_stopped() const {
    siginfo_t change = {};
    waitid(P_PID, static_cast<id_t>(program_), &change, WCONTINUED | WEXITED | WNOHANG | WNOWAIT);
    return change.si_pid == 0;
  }

  const Collector* collector_;
  pid_t program_;
  sigset_t early_{};  // These may have been sent to the group before the program was in it.
  bool is_stopped_ = false;
};

bool has_live_children() {
  pid_t child = 0;
  while ((child = waitpid(-1, nullptr, WNOHANG)) > 0) {
  }
  return child == 0;
}

}  // namespace

void supervise(ProfileFiles files, bool reports,
               absl::FunctionRef<void(const std::string&)> become_program) {
  // The program must get both as they were. While SIGCHLD is ignored, no status can be had.
  const sigset_t all = all_signals();
  sigset_t first_mask;
  sigprocmask(SIG_SETMASK, &all, &first_mask);
  const auto first_on_child = std::signal(SIGCHLD, SIG_DFL);

  const Collector collector = Collector::start(std::move(files), reports);
  // By this mapping, --ask gets from the launcher to the program.
  Mapped<StoreHeader> header;
  if (const std::optional<Store> store = Store::open(collector.store_name()))
    header = store->header();
  if (header == nullptr)
    fail("cannot reach the profiles' collector through /proc: " + last_error());
  // The program's orphans come here, so it is known at the end whether any are left.
  prctl(PR_SET_CHILD_SUBREAPER, 1);

  const pid_t program = fork();
  if (program < 0) fail("cannot start the program: " + last_error());
  if (program == 0) {
    header->first_process = getpid();
    static_cast<void>(std::signal(SIGCHLD, first_on_child));
    sigprocmask(SIG_SETMASK, &first_mask, nullptr);
    become_program(collector.store_name());
  }
  Supervisor supervisor(collector, program);
  collector.note_start(program);
  close_descriptors_but([&](int number) { return collector.has_descriptor(number); });

  const int status = supervisor.await_end();
  if (!collector.note_end(has_live_children()))
    say("the profiles are lost: their collector has died");
  end_like(status);
}

}  // namespace parklot::internal::preload
// NOLINTEND(concurrency-mt-unsafe)
