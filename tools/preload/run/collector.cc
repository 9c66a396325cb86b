#include "parklot/tools/preload/run/collector.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <thread>

#include "parklot/tools/preload/run/harvest.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/porter.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {
namespace {

constexpr std::chrono::milliseconds kBetweenSweeps(250);
// A process has no slot while it is in the middle of an exec. So the collector stays on for this
// many sweeps that find none.
constexpr int kIdleSweeps = 20;

struct Greeting {
  pid_t collector = 0;
  FixedText<128> store_name;
};

[[noreturn]] void fail_to_start() { fail("cannot start the profiles' collector: " + last_error()); }

std::pair<Descriptor, Descriptor> make_channel() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) fail_to_start();
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

// A file that has no name may be a library, which the program loads as /proc/self/fd/N. It is
// opened anew, so as to share no lock with the program.
bool keep_if_nameless(int number) {
  struct stat status = {};
  if (fstat(number, &status) != 0 || !S_ISREG(status.st_mode) || status.st_nlink != 0) return false;
  const Descriptor own(
      open(("/proc/self/fd/" + std::to_string(number)).c_str(), O_RDONLY | O_CLOEXEC));
  return own && dup2(own.number(), number) == number;
}

// It must not keep a pipe open, or a folder busy, that the program has let go of.
void detach(const ProfileFiles& files, const Descriptor& orders, const Descriptor& questions) {
  prctl(PR_SET_NAME, "parklot-collect");
  if (chdir("/") != 0) fail_to_start();
  close_descriptors_but([&](int number) {
    const auto has_it = [number](const auto& file) { return file && file->number() == number; };
    return number == orders.number() || number == questions.number() ||
           std::ranges::any_of(files, has_it) || keep_if_nameless(number);
  });
  // It keeps open the files of all the processes that are alive.
  rlimit limit = {};
  getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

void collect_survivors(Harvest& harvest) {
  for (int idle = 0; idle < kIdleSweeps;) {
    std::this_thread::sleep_for(kBetweenSweeps);
    idle = harvest.sweep() ? 0 : idle + 1;
    harvest.release_streams();
  }
}

[[noreturn]] void collect(ProfileFiles files, bool reports, const Descriptor& orders,
                          const Descriptor& questions, pid_t launcher) {
  detach(files, orders, questions);
  const Store store = Store::create();
  const Descriptor door = open_door(store);
  Greeting greeting{getpid(), {}};
  greeting.store_name.assign(store.name());
  pid_t program = 0;
  if (!send_to(orders, greeting) || !receive_from(orders, program)) _exit(0);
  std::thread([&] { serve_as_porter(store, door, questions, launcher, program); }).detach();

  Harvest harvest(store, std::move(files), reports, program);
  for (pollfd wish = {orders.number(), POLLIN, 0}; poll(&wish, 1, kBetweenSweeps.count()) <= 0;) {
    harvest.sweep();
  }
  bool has_survivors = true;
  if (!receive_from(orders, has_survivors)) kill(program, SIGKILL);
  harvest.sweep_after_first();
  send_to(orders, true);
  if (has_survivors) collect_survivors(harvest);
  _exit(0);
}

}  // namespace

Collector Collector::start(ProfileFiles files, bool reports) {
  auto [orders, its_orders] = make_channel();
  auto [questions, its_questions] = make_channel();
  const pid_t launcher = getpid();
  const pid_t go_between = fork();
  if (go_between == 0) {
    const pid_t collector = fork();
    if (collector == 0) collect(std::move(files), reports, its_orders, its_questions, launcher);
    if (collector < 0) fail_to_start();
    _exit(0);
  }
  if (go_between < 0 || !its_orders.close()) fail_to_start();
  waitpid(go_between, nullptr, 0);
  Collector collector(std::move(orders), std::move(questions));
  Greeting greeting;
  if (!receive_from(collector.orders_, greeting)) _exit(kOwnFailure);  // It has said why.
  collector.id_ = greeting.collector;
  collector.store_name_ = greeting.store_name.view();
  return collector;
}

void Collector::note_start(pid_t program) const { send_to(orders_, program); }

bool Collector::has_got(int signal) const {
  bool answer = false;
  return send_to(questions_, signal) && receive_from(questions_, answer) && answer;
}

bool Collector::note_end(bool has_survivors) const {
  bool is_written = false;
  return send_to(orders_, has_survivors) && receive_from(orders_, is_written);
}

}  // namespace parklot::internal::preload
