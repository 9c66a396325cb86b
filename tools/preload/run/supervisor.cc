#include "parklot/tools/preload/run/supervisor.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <optional>
#include <string>
#include <thread>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/helper.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/store.h"
#include "parklot/tools/preload/run/witness.h"

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread.
namespace parklot::internal::preload {
namespace {

// The signals that stop a process, but can be blocked. These and SIGCONT discard each other.
constexpr std::array kTerminalStops = {SIGTSTP, SIGTTIN, SIGTTOU};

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

bool is_pending(int signal) {
  sigset_t pending;
  sigpending(&pending);
  return sigismember(&pending, signal) == 1;
}

// Whether a later signal has undone this one. The kernel then discards the witness's copy too, so
// one that was the group's would seem to be the launcher's alone.
bool is_undone(int signal) {
  if (signal == SIGCONT) return std::ranges::any_of(kTerminalStops, is_pending);
  return std::ranges::count(kTerminalStops, signal) != 0 && is_pending(SIGCONT);
}

// The terminal, if the launcher leads a job that has no other command. Those would need it too.
Descriptor open_own_terminal() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    struct stat status = {};
    if (fstat(stream, &status) == 0 && S_ISFIFO(status.st_mode)) return Descriptor(-1);
  }
  return Descriptor(getpgrp() == getpid() ? open("/dev/tty", O_RDONLY | O_NONBLOCK) : -1);
}

class Supervisor {
 public:
  Supervisor(const Collector& collector, const Witness& witness, pid_t program)
      : witness_(&witness), program_(program) {
    sigpending(&early_);
    sigemptyset(&sent_to_group_);
    collector.note_start(program);
    witness.note_start(program);
  }

  [[nodiscard]] int terminal() const { return terminal_.number(); }

  // Returns the program's wait status.
  int await_end() {
    const timespec between_looks = {0, 100'000'000};
    for (const sigset_t all = all_signals();;) {
      siginfo_t signal = {};
      if (sigtimedwait(&all, &signal, terminal_ ? &between_looks : nullptr) > 0) pass_on(signal);
      if (terminal_) hand_over_terminal();
      if (const std::optional<int> status = reap()) return *status;
    }
  }

 private:
  // A program may make a group of its own, as timeout(1) does. In the launcher's place it would
  // have led this one already, and so have kept its signals and its terminal.
  [[nodiscard]] bool stands_for_group() const {
    return getpgrp() == getpid() && getpgid(program_) == program_;
  }

  void hand_over_terminal() const {
    if (stands_for_group() && tcgetpgrp(terminal()) == getpgrp() &&
        tcsetpgrp(terminal(), program_) == 0) {
      kill(-program_, SIGCONT);  // It may have tried to read meanwhile.
    }
  }

  // It also reaps the program's orphans.
  std::optional<int> reap() {
    int status = 0;
    for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0;) {
      if (child != program_) continue;
      if (!WIFSTOPPED(status)) return status;
      if (is_pending(SIGCONT)) continue;
      witness_->note_following(true);
      suffer(WSTOPSIG(status));
      witness_->note_following(false);
      // The launcher has used up its copies of these unasked. The witness's would hide later ones.
      for (const int stop : kTerminalStops) {
        if (!is_pending(stop)) static_cast<void>(witness_->has_got(stop));
      }
      // The kernel ignores Ctrl-Z for a group that no shell could resume. If the launcher's is such
      // a group, then in its place the program would not have stopped either.
      if (WSTOPSIG(status) == SIGTSTP && stands_for_group() && !is_pending(SIGCONT))
        kill(-program_, SIGCONT);
    }
    return std::nullopt;
  }

  // The kernel signals a group's newest process first, so the witness has its copy by now.
  bool was_for_group(const siginfo_t& signal) {
    const bool was_early = sigismember(&early_, signal.si_signo) == 1;
    sigdelset(&early_, signal.si_signo);
    if (signal.si_code != SI_USER && signal.si_code != SI_KERNEL) return false;
    if (!witness_->has_got(signal.si_signo) || was_early) return false;
    // A second one may have merged with the first in the witness, and not here.
    while (signal.si_signo < SIGRTMIN && take_pending(signal.si_signo)) {
      static_cast<void>(witness_->has_got(signal.si_signo));
    }
    sigaddset(&sent_to_group_, signal.si_signo);
    return true;
  }

  void pass_on(const siginfo_t& signal) {
    const int number = signal.si_signo;
    const bool has_sender = signal.si_code == SI_USER || signal.si_code == SI_QUEUE;
    if (has_sender ? signal.si_pid == witness_->id() : number == SIGCHLD) return;
    if (was_for_group(signal)) {
      if (stands_for_group()) {
        kill(-program_, number);
      } else if (has_sender && signal.si_pid == getppid() && getpgid(program_) != getpgrp()) {
        // timeout(1) signals its child and then its group, and the two may have merged.
        kill(program_, number);
      }
      return;
    }
    if (is_undone(number)) return;
    // What the program sends to its parent is meant for the launcher's. That may be outside this
    // namespace, and must never get one that was the group's.
    const bool is_for_parent = has_sender && signal.si_pid == program_;
    const pid_t target = is_for_parent ? getppid() : program_;
    if (is_for_parent && (target == 0 || sigismember(&sent_to_group_, number) == 1)) return;
    signal.si_code == SI_QUEUE ? sigqueue(target, number, signal.si_value) : kill(target, number);
  }

  const Witness* witness_;
  pid_t program_;
  Descriptor terminal_ = open_own_terminal();
  sigset_t sent_to_group_{};
  sigset_t early_{};  // These may have been sent to the group before the program was in it.
};

bool has_live_children() {
  pid_t child = 0;
  while ((child = waitpid(-1, nullptr, WNOHANG)) > 0) {
  }
  return child == 0;
}

// Others often end with the program, as by the same signal, but take a moment longer. So this waits
// for about a second, unless they are to end with the launcher, as in a container.
bool has_survivors() {
  for (int tries = 0; tries < 100 && getpid() != 1 && has_live_children(); ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return has_live_children();
}

// systemd says by these which process its sockets and its watchdog are meant for.
void inherit_variables_of(pid_t launcher) {
  for (const char* name : {"LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID"}) {
    const char* value = std::getenv(name);
    if (value != nullptr && value == std::to_string(launcher))
      setenv(name, std::to_string(getpid()).c_str(), 1);
  }
}

}  // namespace

void stay_as_parent(const Collector& collector) {
  // By this mapping, --ask gets from the launcher to the program.
  Mapped<StoreHeader> header;
  if (const std::optional<Store> store = Store::open(collector.store_name()))
    header = store->header();
  if (header == nullptr)
    fail("cannot reach the profiles' collector through /proc: " + last_error());

  // The program must get both as they were. While SIGCHLD is ignored, no status can be had.
  const sigset_t all = all_signals();
  sigset_t first_mask;
  sigprocmask(SIG_SETMASK, &all, &first_mask);
  const auto first_on_child = std::signal(SIGCHLD, SIG_DFL);
  // The program's orphans come here, so it is known at the end whether any are left.
  prctl(PR_SET_CHILD_SUBREAPER, 1);

  const Witness witness = Witness::start();
  const pid_t launcher = getpid();
  auto [gate, gate_of_program] = make_channel();
  const pid_t program = gate ? fork() : -1;
  if (program < 0) fail("cannot start a process: " + last_error());
  if (program == 0) {
    // It must not run before the launcher and its helpers are ready for its signals and its end.
    bool may_run = false;
    gate.close();
    if (!receive_from(gate_of_program, may_run)) _exit(kOwnFailure);
    header->first_process = getpid();
    inherit_variables_of(launcher);
    static_cast<void>(std::signal(SIGCHLD, first_on_child));
    sigprocmask(SIG_SETMASK, &first_mask, nullptr);
    return;
  }
  Supervisor supervisor(collector, witness, program);
  send_to(gate, true);
  close_descriptors_but([&](int number) {
    return number == STDERR_FILENO || number == collector.number() || number == witness.number() ||
           number == supervisor.terminal();
  });

  const int status = supervisor.await_end();
  witness.dismiss();
  if (!collector.note_end(has_survivors())) say("the profiles are lost: their collector has died");
  if (header->last_claimed >= header->slots)
    say("some processes had no room for a profile; see ulimit -f");
  end_like(status);
}

}  // namespace parklot::internal::preload
// NOLINTEND(concurrency-mt-unsafe)
