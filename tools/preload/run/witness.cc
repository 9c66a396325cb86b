#include "parklot/tools/preload/run/witness.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <string>
#include <system_error>
#include <utility>

#include "parklot/tools/preload/run/helper.h"
#include "parklot/tools/preload/run/messages.h"

namespace parklot::internal::preload {
namespace {

// Any other message is the number of a signal.
constexpr int kIsFollowing = -1;
constexpr int kHasResumed = -2;

constexpr std::chrono::milliseconds kBetweenLooks(100);
constexpr int kLooksUntilStale = 20;

// By its first thread that has not ended. The state follows the thread's name, which is in brackets
// and may have any character.
bool is_stopped(pid_t process) {
  static const bool is_proc_ours = own_id_in_proc() == std::to_string(getpid());
  std::error_code error;
  std::filesystem::directory_iterator thread("/proc/" + std::to_string(process) + "/task", error);
  for (; is_proc_ours && !error && thread != decltype(thread)(); thread.increment(error)) {
    std::string text;
    std::getline(std::ifstream(thread->path() / "stat"), text, '\0');
    const std::size_t end = text.rfind(')');
    if (end != text.npos && text.compare(end, 3, ") Z") != 0)
      return text.compare(end, 3, ") T") == 0;
  }
  return false;
}

// A signal that the launcher has not asked about was not the group's, and must not hide a later
// one.
void forget_stale_signals(sigset_t& earlier) {
  for (int signal = 1; signal < NSIG; ++signal) {
    if (sigismember(&earlier, signal) == 1) take_pending(signal);
  }
  sigpending(&earlier);
}

[[noreturn]] void watch(const Descriptor& channel, pid_t launcher) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  take_name("signal-witness");  // Not one that `pkill parklot` finds.
  close_descriptors_but([&](int number) { return number == channel.number(); });
  pid_t program = 0;
  if (!receive_from(channel, program)) _exit(0);
  bool is_following = false;
  sigset_t earlier;
  sigemptyset(&earlier);
  for (int looks = 0;;) {
    if (int message = 0; has_message_within(channel, kBetweenLooks)) {
      if (!receive_from(channel, message)) _exit(0);
      sigemptyset(&earlier);
      if (message < 0) is_following = message == kIsFollowing;
      if (message > 0) send_to(channel, take_pending(message));
    } else if (!is_stopped(launcher)) {
      if (++looks % kLooksUntilStale == 0) forget_stale_signals(earlier);
    } else if (!is_stopped(program) && !has_message_within(channel, {})) {
      is_following ? kill(launcher, SIGCONT) : kill(program, SIGSTOP);
      if (!is_following && !is_stopped(launcher)) kill(program, SIGCONT);  // It was too late.
    }
  }
}

// False if the witness has died. It may also be stopped, if the whole group was and only the
// launcher has been resumed. `is_prodded` says whether it has been sent SIGCONT for that.
bool ask(const Descriptor& channel, pid_t witness, int signal, bool& is_prodded) {
  if (!send_to(channel, signal)) return false;
  for (; !has_message_within(channel, kBetweenLooks); is_prodded = true) kill(witness, SIGCONT);
  bool answer = false;
  return receive_from(channel, answer) && answer;
}

}  // namespace

Witness Witness::start() {
  auto [own, its] = make_channel();
  const pid_t launcher = getpid();
  const pid_t id = own ? fork() : -1;
  if (id < 0) fail("cannot start a process: " + last_error());
  if (id == 0) watch(its, launcher);
  return {id, std::move(own)};
}

void Witness::note_start(pid_t program) const { send_to(channel_, program); }

bool Witness::has_got(int signal) const {
  bool is_prodded = false;
  const bool answer = ask(channel_, id_, signal, is_prodded);
  if (is_prodded && signal == SIGCONT) return false;
  while (std::exchange(is_prodded, false)) ask(channel_, id_, SIGCONT, is_prodded);
  return answer;
}

// It does not wait for an answer, since the witness may be stopped.
void Witness::note_following(bool is_following) const {
  send_to(channel_, is_following ? kIsFollowing : kHasResumed);
}

void Witness::dismiss() const {
  siginfo_t child = {};
  // Unless it has died already, and been reaped.
  if (waitid(P_PID, static_cast<id_t>(id_), &child, WEXITED | WNOHANG | WNOWAIT) != 0) return;
  kill(id_, SIGKILL);
  waitpid(id_, nullptr, 0);
}

}  // namespace parklot::internal::preload
