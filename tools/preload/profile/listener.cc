// The thread of --listen. ../question.h says how it is asked.
//
// It starts with the process's second thread, of which the preload tells it. A process with one
// thread waits for no lock, and may do things that another thread would break, such as entering a
// user namespace.
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdio>
#include <ctime>
#include <exception>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>

#include "parklot/platform/internal/diagnostics/modules.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/tools/preload/descriptor.h"
#include "parklot/tools/preload/profile/quiet_write.h"
#include "parklot/tools/preload/profile/texts.h"
#include "parklot/tools/preload/question.h"

namespace parklot::internal::preload {
namespace {

// A forked child inherits these, but not the thread.
constinit std::atomic<pid_t> listening_process = 0;
pthread_t listener;  // It is never joined or detached, so the handle stays valid.
sigset_t programs_mask;
constinit std::atomic<bool> first_thread_has_ended = false;

// The asker reports any failure, as an answer that does not come or has no end.
void answer(Question question) {
  const Descriptor channel(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  // An asker that has been stopped must not keep the others waiting.
  const timeval patience = {10, 0};
  const sockaddr_un address = question.address();
  if (!channel ||
      setsockopt(channel.number(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) != 0 ||
      connect(channel.number(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    return;
  }
  try {
    write_quietly(channel.number(), text_of(question.profile) + '\0');
  } catch (const std::exception& error) {
    warn(error.what());
  }
}

// Such as "iou-sqp-17" or "vhost-17". Nothing if its name cannot be opened.
std::optional<bool> is_kernels_worker(const char* thread) {
  std::array<char, 64> path{};
  static_cast<void>(std::snprintf(path.data(), path.size(), "/proc/self/task/%.20s/comm", thread));
  const Descriptor file(open(path.data(), O_RDONLY | O_CLOEXEC));
  if (!file && errno != ENOENT && errno != ESRCH) return std::nullopt;
  std::array<char, 32> text{};
  if (!file || read(file.number(), text.data(), text.size() - 1) <= 0) return false;  // It ended.
  const std::string_view name = text.data();
  return name.starts_with("iou-") || name.starts_with("kvm-nx-lpage") ||
         (name.starts_with("vhost-") && text[6] >= '0' && text[6] <= '9');
}

// They are listed as threads, but end only with the process. Nothing if descriptors have run out.
std::optional<nlink_t> count_kernels_workers() {
  const auto close_folder = [](DIR* folder) { closedir(folder); };
  const std::unique_ptr<DIR, decltype(close_folder)> threads(opendir("/proc/self/task"),
                                                             close_folder);
  if (threads == nullptr) return std::nullopt;
  nlink_t count = 0;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this stream.
  while (const dirent* thread = readdir(threads.get())) {
    if (thread->d_name[0] == '.') continue;
    const std::optional<bool> is_worker = is_kernels_worker(thread->d_name);
    if (!is_worker) return std::nullopt;
    if (*is_worker) ++count;
  }
  return count;
}

// Whether the program has a thread besides this one and the first, which the kernel still counts
// after its end. Nothing if there are more threads, but they may all be the kernel's.
std::optional<bool> are_others_running() {
  // Twice, since a worker may end between the two counts.
  for (int look = 0; look < 2; ++look) {
    const std::optional<nlink_t> workers = count_kernels_workers();
    struct stat threads = {};
    // The folder has two links, and one more for each thread.
    if (stat("/proc/self/task", &threads) == 0 && threads.st_nlink > 4 + workers.value_or(0)) {
      return workers ? std::optional(true) : std::nullopt;
    }
  }
  return false;
}

// Waits for one question, without a limit if `patience` is null.
void answer_next(const timespec* patience) {
  sigset_t awaited;
  sigemptyset(&awaited);
  sigaddset(&awaited, kQuestionSignal);
  siginfo_t signal{};
  if (sigtimedwait(&awaited, &signal, patience) > 0 && signal.si_code == SI_QUEUE) {
    answer(Question::from_value(signal.si_value.sival_int));
  }
}

// A process whose first thread calls pthread_exit ends with its last one, so this one must not stay
// behind. In doubt it stays for three seconds, which outlasts a brief lack of descriptors.
void answer_while_others_run() {
  constexpr timespec kBetweenLooks = {0, 100'000'000};
  constexpr int kMostDoubts = 30;
  for (int doubts = 0; doubts < kMostDoubts;) {
    const std::optional<bool> others = are_others_running();
    if (!others.value_or(true)) return;
    doubts = others.has_value() ? 0 : doubts + 1;
    answer_next(&kBetweenLooks);
  }
}

void* listen_for_questions(void* /*unused*/) {
  pthread_setname_np(pthread_self(), kListenerName);
  while (!first_thread_has_ended) answer_next(nullptr);
  answer_while_others_run();
  // The program's exit handlers will run here.
  sigaddset(&programs_mask, kQuestionSignal);
  pthread_sigmask(SIG_SETMASK, &programs_mask, nullptr);
  return nullptr;
}

void note_end_of_first_thread(void* /*unused*/) {
  if (listening_process != getpid()) return;
  first_thread_has_ended = true;
  pthread_kill(listener, kQuestionSignal);
}

// Returns the error, or zero.
int prepare_once(pthread_key_t& at_thread_exit) {
  static constinit std::recursive_mutex gate;
  guard_module_lookups(gate);
  // The child's thread has a new id, so it could not unlock the gate.
  on_fork([] { gate.lock(); }, [] { gate.unlock(); }, [] { std::construct_at(&gate); });
  return pthread_key_create(&at_thread_exit, note_end_of_first_thread);
}

int create_listener(CreateThread create) {
  static pthread_key_t at_thread_exit;
  static const int key_error = prepare_once(at_thread_exit);
  if (key_error != 0) return key_error;
  first_thread_has_ended = false;
  // It takes none of the program's signals.
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  programs_mask = before;
  const int error = create(&listener, nullptr, listen_for_questions, nullptr);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  // The thread names itself too, since this needs /proc, but it may not run for a while.
  if (error == 0) pthread_setname_np(listener, kListenerName);
  pthread_setspecific(at_thread_exit, error == 0 ? &listener : nullptr);
  return error;
}

void start_listener_once(CreateThread create) {
  const KeepErrno keep;
  const pid_t self = getpid();
  // The listener is itself a new thread, and may lead here again.
  if (listening_process.exchange(self) == self) return;
  // Naming the thread opens a file, and pthread_create is no cancellation point.
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  if (const int error = create_listener(create); error != 0) {
    warn(("cannot listen for --ask: " + std::generic_category().message(error)).c_str());
  }
  pthread_setcancelstate(cancel_state, nullptr);
}

}  // namespace
}  // namespace parklot::internal::preload

extern "C" void parklot_start_listener(parklot::internal::preload::CreateThread create) {
  parklot::internal::preload::start_listener_once(create);
}
