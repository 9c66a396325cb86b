// Waits once for a mutex, in wait_for_ledger(), behind hold_ledger(). It is in C, so that it loads
// nothing but glibc. The argument says what it does then:
//   return, _exit, exec, abort, fault  It ends in that way.
//   describe  It prints what it can see of its own process.
//   serve     It writes its id to the file `ready`, and runs until there is a file `release`.
//   hush      It prints a line, closes its output, and serves.
//   detach    It ends. A child becomes a daemon, serves, and then waits for `journal`.
//   confine   The same, after it has prepared for a sandbox.
//   linger    Its first thread ends, and another serves.
//   count     It writes `ready`, and counts SIGINT, SIGTERM and SIGRTMIN+1 until SIGRTMIN+2 comes.
//             It prints their number and the sum of the values that were queued, and exits with 42.
//   stop, suspend  It raises SIGSTOP or SIGTSTP, and prints a line when it goes on.
//
// Two more modes wait for no mutex, and do what a shell cannot:
//   watch COMMAND...  Runs it as a terminal's job, with a process group of its own and no signal
//                     ignored. It writes the id to `job`, and each wait status to `events`.
//   queue PID VALUE   Queues SIGRTMIN+1.
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kPatienceSeconds = 50 };

pthread_mutex_t ledger = PTHREAD_MUTEX_INITIALIZER;
pthread_mutex_t journal = PTHREAD_MUTEX_INITIALIZER;

static pthread_t waiter;
static pid_t waiter_id;

static void require(bool holds, const char* expectation) {
  if (holds) return;
  fprintf(stderr, "mortal: expected %s\n", expectation);
  _exit(99);
}

__attribute__((noinline)) void* wait_for_ledger(void* mutex) {
  waiter_id = gettid();
  require(pthread_mutex_lock(mutex) == 0 && pthread_mutex_unlock(mutex) == 0, "a lock");
  return NULL;
}

__attribute__((noinline)) void hold_ledger(pthread_mutex_t* mutex) {
  require(pthread_mutex_lock(mutex) == 0, "a lock");
  require(pthread_create(&waiter, NULL, wait_for_ledger, mutex) == 0, "a thread");
  // glibc's mark of a mutex with a sleeper.
  while (__atomic_load_n(&mutex->__data.__lock, __ATOMIC_RELAXED) != 2) usleep(100);
  // A shorter wait might not be among the profile's samples.
  usleep(1000);
  require(pthread_mutex_unlock(mutex) == 0, "an unlock");
}

static void wait_once(pthread_mutex_t* mutex) {
  hold_ledger(mutex);
  require(pthread_join(waiter, NULL) == 0, "a join");
}

static void write_id(const char* name, pid_t id) {
  FILE* file = fopen(name, "w");
  require(file != NULL && fprintf(file, "%d\n", id) > 0 && fclose(file) == 0, "to write an id");
}

static void serve(void) {
  write_id("ready", getpid());
  while (access("release", F_OK) != 0) usleep(1000);
}

static void* serve_and_exit(void* unused) {
  (void)unused;
  serve();
  exit(0);
}

static void print_lines(const char* path, const char* text) {
  FILE* file = fopen(path, "r");
  require(file != NULL, "a file in /proc");
  char line[4096];
  while (fgets(line, sizeof line, file) != NULL) {
    const char* start = strchr(line, '/');
    if (strstr(line, text) != NULL) fputs(start != NULL ? start : line, stdout);
  }
  fclose(file);
}

static void describe(void) {
  // The kernel counts a thread for a moment after it has been joined.
  while (tgkill(getpid(), waiter_id, 0) == 0) usleep(100);
  const char* const fields[] = {"Threads:", "SigBlk:", "SigIgn:", "SigCgt:", "SigPnd:", "ShdPnd:"};
  for (size_t i = 0; i < sizeof fields / sizeof *fields; ++i) {
    print_lines("/proc/self/status", fields[i]);
  }
  printf("Children: %s\n", waitpid(-1, NULL, WNOHANG | __WALL) < 0 ? "none" : "some");
  DIR* folder = opendir("/proc/self/fd");
  require(folder != NULL, "a list of descriptors");
  for (const struct dirent* entry; (entry = readdir(folder)) != NULL;) {
    char target[4096] = "";
    const int file = atoi(entry->d_name);
    if (file != dirfd(folder) &&
        readlinkat(dirfd(folder), entry->d_name, target, sizeof target - 1) > 0) {
      printf("Descriptor %d: %d %s\n", file, fcntl(file, F_GETFD), target);
    }
  }
  closedir(folder);
  print_lines("/proc/self/maps", " r-xp ");
}

static void detach(void) {
  const pid_t child = fork();
  require(child >= 0, "a fork");
  if (child != 0) return;
  alarm(kPatienceSeconds);
  const int nothing = open("/dev/null", O_RDWR);
  require(nothing > STDERR_FILENO && setsid() > 0, "to detach");
  for (int file = 0; file <= STDERR_FILENO; ++file) dup2(nothing, file);
  close(nothing);
  serve();
  wait_once(&journal);
}

static volatile sig_atomic_t signals, values, is_finished;

static void note_signal(int signal, siginfo_t* details, void* context) {
  (void)context;
  if (signal == SIGRTMIN + 2) {
    is_finished = true;
    return;
  }
  ++signals;
  if (details->si_code == SI_QUEUE) values += details->si_value.sival_int;
}

static int count(void) {
  struct sigaction action = {.sa_sigaction = note_signal, .sa_flags = SA_SIGINFO};
  // So pending signals are handled one by one, the lowest first.
  sigfillset(&action.sa_mask);
  const int handled[] = {SIGINT, SIGTERM, SIGRTMIN + 1, SIGRTMIN + 2};
  for (size_t i = 0; i < sizeof handled / sizeof *handled; ++i)
    sigaction(handled[i], &action, NULL);
  write_id("ready", getpid());
  while (!is_finished) usleep(1000);
  printf("%d %d\n", signals, values);
  return 42;
}

static pid_t job;

static void kill_job(int signal) {
  (void)signal;
  kill(-job, SIGKILL);
  _exit(124);
}

static int watch(char** command) {
  FILE* events = fopen("events", "we");
  job = fork();
  require(events != NULL && job >= 0, "a file and a fork");
  if (job == 0) {
    for (int number = 1; number < NSIG; ++number) signal(number, SIG_DFL);
    require(setpgid(0, 0) == 0, "a process group");
    write_id("job", getpid());
    execvp(command[0], command);
    require(false, "to start the command");
  }
  signal(SIGALRM, kill_job);
  signal(SIGTERM, kill_job);
  for (int status = 0;; fflush(events)) {
    require(waitpid(job, &status, WUNTRACED) == job, "a wait status");
    if (WIFSTOPPED(status)) {
      fputs("stopped\n", events);
    } else if (WIFSIGNALED(status)) {
      return fprintf(events, "killed by %s\n", sigabbrev_np(WTERMSIG(status))) < 0;
    } else {
      return fprintf(events, "exited with %d\n", WEXITSTATUS(status)) < 0;
    }
  }
}

static const char* mode;

static bool is(const char* name) { return strcmp(mode, name) == 0; }

int main(int argc, char** argv) {
  require(argc > 1, "a mode");
  mode = argv[1];
  alarm(kPatienceSeconds);
  if (is("watch") && argc > 2) return watch(argv + 2);
  if (is("queue") && argc > 3) {
    return sigqueue(atoi(argv[2]), SIGRTMIN + 1, (union sigval){.sival_int = atoi(argv[3])}) != 0;
  }

  wait_once(&ledger);
  if (is("count")) return count();
  if (is("_exit")) _exit(3);
  if (is("exec")) return execlp("sh", "sh", "-c", "exit 4", (char*)NULL);
  if (is("abort")) abort();
  if (is("fault"))
    *(volatile char*)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) = 1;
  if (is("describe")) describe();
  if (is("hush")) require(puts("last words") >= 0 && fclose(stdout) == 0, "to close the output");
  if (is("serve") || is("hush")) serve();
  if (is("confine")) require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "a prctl");
  if (is("detach") || is("confine")) detach();
  if (is("linger")) {
    require(pthread_create(&waiter, NULL, serve_and_exit, NULL) == 0, "a thread");
    pthread_exit(NULL);
  }
  if (is("stop") || is("suspend")) {
    raise(is("stop") ? SIGSTOP : SIGTSTP);
    puts("resumed");
  }
  return 0;
}
