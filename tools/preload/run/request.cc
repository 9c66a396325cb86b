#include "parklot/tools/preload/run/request.h"

#include <getopt.h>

#include <algorithm>
#include <charconv>
#include <cstddef>
#include <cstdlib>
#include <string_view>

#include "parklot/platform/version.h"
#include "parklot/tools/preload/run/messages.h"

namespace parklot::internal::preload {
namespace {

constexpr const char* kHelp = R"(usage: parklot-run [OPTION...] [--] PROGRAM [ARGUMENT...]
       parklot-run --ask PID [--profile FILE] [--profile-holders FILE] [--profile-locks FILE]
                             [--pprof FILE]

Runs PROGRAM with a faster way of waiting for its pthread mutexes, read-write locks and condition
variables, and so for those of C++. The programs that it starts get the same.

  --report                When a process ends, however it does, print its worst locks on standard
                          error, with the functions that held them and those that waited.
  --profile FILE          Record where threads wait for a lock. Each process's stacks are added to
                          FILE when it ends, with microseconds, as flame-graph tools read them.
  --profile-holders FILE  The same, but charge the waiting to the stacks that held the lock.
  --profile-locks FILE    Write the report to FILE, with every lock.
  --pprof FILE            Write the holders' profile, with delays and counts, for `go tool pprof`.
  --listen                Record all of these and write none, for --ask. Any option above allows
                          --ask too.
  --ask PID               Get what that process has recorded so far. Write the files that are
                          named, or with none, print the report for every lock.
  --help                  Print this.
  --version               Print parklot's version.

The exit status is PROGRAM's own; or 125 if parklot-run fails, 126 if PROGRAM cannot be run,
and 127 if it is not found.
)";

// The options that name a file come first, in the order of Request::files.
constexpr option kOptions[] = {{"profile", required_argument, nullptr, 0},
                               {"profile-holders", required_argument, nullptr, 1},
                               {"profile-locks", required_argument, nullptr, 2},
                               {"pprof", required_argument, nullptr, 3},
                               {"ask", required_argument, nullptr, 'a'},
                               {"report", no_argument, nullptr, 'r'},
                               {"listen", no_argument, nullptr, 'l'},
                               {"help", no_argument, nullptr, 'h'},
                               {"version", no_argument, nullptr, 'v'},
                               {}};

[[noreturn]] void print_and_exit(const std::string& text) {
  print(text);
  std::exit(0);  // NOLINT(concurrency-mt-unsafe): there is one thread.
}

pid_t process_id_in(const std::string& text) {
  pid_t id = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), id);
  if (error != std::errc() || *end != '\0' || id <= 0) {
    fail("--ask needs a process id" + (text.empty() ? "" : ", not " + text));
  }
  return id;
}

// Takes the next option, or returns false at the program's name.
bool parse_option(Request& request, int argc, char** argv) {
  const char* const word = argv[optind];
  // "+" leaves the program's own options alone, and ":" leaves the messages to us.
  // NOLINTNEXTLINE(concurrency-mt-unsafe): there is one thread.
  int code = getopt_long(argc, argv, "+:h", kOptions, nullptr);
  // In `--profile --report` the file has been forgotten. It is not named "--report".
  const bool has_value = optarg != nullptr && (optarg != argv[optind - 1] ||
                                               !std::string_view(optarg).starts_with("--"));
  const std::string value = code != ':' && has_value ? optarg : "";
  if (code == ':') code = optopt;
  switch (code) {
    case -1:
      return false;
    case '?':
      fail("unknown option " + std::string(word) + "; see parklot-run --help");
    case 'h':
      print_and_exit(kHelp);
    case 'v':
      print_and_exit("parklot-run " + std::to_string(PARKLOT_VERSION_MAJOR) + "." +
                     std::to_string(PARKLOT_VERSION_MINOR) + "." +
                     std::to_string(PARKLOT_VERSION_PATCH) + "\n");
    case 'r':
      request.reports = true;
      break;
    case 'l':
      request.listens = true;
      break;
    case 'a':
      request.asked = process_id_in(value);
      break;
    default:
      if (value.empty())
        fail(std::string("--") + kOptions[code].name + " needs the name of a file");
      request.files.at(static_cast<std::size_t>(code)) = value;
  }
  return true;
}

}  // namespace

Request parse(int argc, char** argv) {
  Request request;
  while (optind < argc && parse_option(request, argc, argv)) {
  }
  char** const argument = argv + std::min(optind, argc);
  if (request.asked != 0) {
    if (*argument != nullptr || request.listens || request.reports) {
      fail("--ask takes only the options that name files, and no program");
    }
    return request;
  }
  if (*argument == nullptr) {
    for (const std::string& file : request.files) {
      if (!file.empty()) fail("no program to run; " + file + " is a profile's file");
    }
    fail("no program to run; see parklot-run --help");
  }
  request.command = argument;
  return request;
}

}  // namespace parklot::internal::preload
