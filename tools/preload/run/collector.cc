#include "parklot/tools/preload/run/collector.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <string_view>
#include <thread>
#include <utility>

#include "parklot/tools/preload/run/door.h"
#include "parklot/tools/preload/run/harvest.h"
#include "parklot/tools/preload/run/helper.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {
namespace {

constexpr std::chrono::milliseconds kBetweenSweeps(250);
// A process has no slot while it is in the middle of an exec. So the collector stays on for this
// many sweeps that find none.
constexpr int kIdleSweeps = 20;

[[noreturn]] void fail_to_start() { fail("cannot start the profiles' collector: " + last_error()); }

// A library that has no name is loaded as /proc/self/fd/N. It is opened anew, so as to share no
// lock with the program.
bool keep_if_nameless_library(int number) {
  struct stat status = {};
  if (fstat(number, &status) != 0 || !S_ISREG(status.st_mode) || status.st_nlink != 0) return false;
  const Descriptor own(
      open(("/proc/self/fd/" + std::to_string(number)).c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, SELFMAG> start{};
  return own && read(own.number(), start.data(), start.size()) > 0 &&
         std::string_view(start.data(), start.size()) == ELFMAG &&
         dup2(own.number(), number) == number;
}

// It must not keep a pipe open, or a folder busy, that the program has let go of.
void detach(const ProfileFiles& files, const Descriptor& channel) {
  const sigset_t all = all_signals();
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  take_name("parklot-collect");
  if (setsid() < 0 || chdir("/") != 0) fail_to_start();
  close_descriptors_but([&](int number) {
    const auto has_it = [number](const auto& file) { return file && file->number() == number; };
    return number == STDERR_FILENO || number == channel.number() ||
           std::ranges::any_of(files, has_it) || keep_if_nameless_library(number);
  });
  // It keeps open the files of all the processes that are alive.
  raise_limit(RLIMIT_NOFILE);
}

// Sweeps until `is_awaited()` is false and no process has had a slot for a while. A service manager
// sends SIGTERM to every process and then waits for them, so after that it does not linger.
template <typename IsAwaited>
[[noreturn]] void sweep_to_the_end(Harvest& harvest, IsAwaited is_awaited) {
  for (int idle = 0; idle < kIdleSweeps && (idle == 0 || !take_pending(SIGTERM));) {
    std::this_thread::sleep_for(kBetweenSweeps);
    idle = harvest.sweep() || is_awaited() ? 0 : idle + 1;
    harvest.release_streams();
  }
  _exit(0);
}

// Returns whether other processes may outlive the program. If the launcher dies first, it kills
// the program.
bool await_end(const Descriptor& channel, pid_t program, bool launcher_leads) {
  if (bool has_survivors = false; receive_from(channel, has_survivors)) return has_survivors;
  // In the launcher's place, a group that the program has made would have been the job's.
  const bool is_job = launcher_leads && getpgid(program) == program && getsid(program) != program;
  kill(is_job ? -program : program, SIGKILL);
  return true;
}

[[noreturn]] void collect(ProfileFiles files, bool reports, bool launcher_stays,
                          const Descriptor& channel, pid_t launcher) {
  const bool launcher_leads = getpgrp() == launcher;
  detach(files, channel);
  const std::pair relay = make_channel();
  if (!relay.first) fail_to_start();
  const Store store = Store::create();
  open_door(store);
  FixedText<kLongestStoreName> name;
  name.assign(store.name());
  if (!launcher_stays) point_at_nothing(STDERR_FILENO);
  pid_t program = launcher;
  if (!send_to(channel, name) || (launcher_stays && !receive_from(channel, program))) _exit(0);

  Harvest harvest(store, std::move(files), reports, program);
  if (!launcher_stays) sweep_to_the_end(harvest, [program] { return getpgid(program) >= 0; });
  // On a thread, so that the program is killed even while a sweep waits for a slow reader.
  std::thread([&] { send_to(relay.first, await_end(channel, program, launcher_leads)); }).detach();
  while (!has_message_within(relay.second, kBetweenSweeps)) harvest.sweep();
  bool has_survivors = true;
  receive_from(relay.second, has_survivors);
  // The end of a container's first process is the end of all.
  has_survivors |= harvest.sweep_after_first(/*ends_all=*/launcher == 1);
  send_to(channel, true);
  if (has_survivors) sweep_to_the_end(harvest, [] { return false; });
  _exit(0);
}

}  // namespace

Collector Collector::start(ProfileFiles files, bool reports, bool stays) {
  auto [own, its] = make_channel();
  const pid_t launcher = getpid();
  const pid_t go_between = own ? fork() : -1;
  if (go_between == 0) {
    const pid_t collector = fork();
    if (collector == 0) collect(std::move(files), reports, stays, its, launcher);
    if (collector < 0) fail_to_start();
    _exit(0);
  }
  if (go_between < 0) fail_to_start();
  its.close();
  waitpid(go_between, nullptr, 0);
  take_pending(SIGCHLD);  // If that is blocked, it would be the program's.
  FixedText<kLongestStoreName> name;
  if (!receive_from(own, name)) _exit(kOwnFailure);  // It has said why.
  return {std::move(own), std::string(name.view())};
}

void Collector::note_start(pid_t program) const { send_to(channel_, program); }

bool Collector::note_end(bool has_survivors) const {
  if (!send_to(channel_, has_survivors)) return false;
  // A signal in the first second does not count, since it may have come with the one that ended the
  // program: timeout(1) sends two.
  for (bool is_first = true; !has_message_within(channel_, std::chrono::seconds(1));
       is_first = false) {
    const bool is_interrupted = take_pending(SIGINT);
    if ((take_pending(SIGTERM) || is_interrupted) && !is_first) return true;
  }
  bool is_written = false;
  return receive_from(channel_, is_written);
}

}  // namespace parklot::internal::preload
