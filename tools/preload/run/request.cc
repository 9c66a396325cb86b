#include "parklot/tools/preload/run/request.h"

#include <charconv>
#include <cstddef>
#include <cstdlib>
#include <optional>
#include <string_view>

#include "parklot/platform/version.h"
#include "parklot/tools/preload/run/messages.h"

namespace parklot::internal::preload {
namespace {

constexpr const char* kHelp = R"(usage: parklot-run [OPTION...] [--] PROGRAM [ARGUMENT...]
       parklot-run --ask PID [--profile FILE] [--profile-holders FILE] [--profile-locks FILE]

Runs PROGRAM with a faster way of waiting for its pthread mutexes, read-write locks and condition
variables, and so for those of C++. The programs that it starts get the same.

  --report                When a process exits, print its worst locks on standard error, with the
                          functions that held them and those that waited.
  --profile FILE          Record where threads wait for a lock. Each process adds its stacks to
                          FILE when it exits, with microseconds, as flame-graph tools read them.
  --profile-holders FILE  The same, but charge the waiting to the stacks that held the lock.
  --profile-locks FILE    Write the report to FILE, with every lock.
  --listen                For a program that does not exit: record all of these, and answer --ask.
                          It adds a thread to each process that starts threads itself.
  --ask PID               Get what that process has recorded so far. Write the files that are
                          named, or with none, print the report for every lock.
  --help                  Print this.
  --version               Print parklot's version.

The exit status is PROGRAM's own; or 125 if parklot-run fails, 126 if PROGRAM cannot be run,
and 127 if it is not found.
)";

constexpr std::array<std::string_view, kProfiles> kFileOptions = {"--profile", "--profile-holders",
                                                                  "--profile-locks"};

[[noreturn]] void print_and_exit(const std::string& text) {
  print(text);
  std::exit(0);  // NOLINT(concurrency-mt-unsafe): there is one thread.
}

// If `*argument` is the option `name`: the text after its "=", or else the next argument.
std::optional<std::string> value_of(std::string_view name, char**& argument) {
  const std::string_view option = *argument;
  if (option == name) {
    const bool has_value =
        argument[1] != nullptr && !std::string_view(argument[1]).starts_with("--");
    return has_value ? *++argument : "";
  }
  if (!option.starts_with(name) || option[name.size()] != '=') return std::nullopt;
  return std::string(option.substr(name.size() + 1));
}

pid_t process_id_in(const std::string& text) {
  pid_t id = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), id);
  if (error != std::errc() || *end != '\0' || id <= 0) {
    fail("--ask needs a process id" + (text.empty() ? "" : ", not " + text));
  }
  return id;
}

void parse_option(Request& request, char**& argument) {
  const std::string_view option = *argument;
  if (option == "--help" || option == "-h") print_and_exit(kHelp);
  if (option == "--version") {
    print_and_exit("parklot-run " + std::to_string(PARKLOT_VERSION_MAJOR) + "." +
                   std::to_string(PARKLOT_VERSION_MINOR) + "." +
                   std::to_string(PARKLOT_VERSION_PATCH) + "\n");
  }
  for (std::size_t i = 0; i < kProfiles; ++i) {
    if (const std::optional<std::string> file = value_of(kFileOptions[i], argument)) {
      if (file->empty()) fail(std::string(kFileOptions[i]) + " needs the name of a file");
      request.files[i] = *file;
      return;
    }
  }
  if (option == "--report") {
    request.reports = true;
  } else if (option == "--listen") {
    request.listens = true;
  } else if (const std::optional<std::string> id = value_of("--ask", argument)) {
    request.asked = process_id_in(*id);
  } else {
    fail("unknown option " + std::string(option) + "; see parklot-run --help");
  }
}

}  // namespace

Request parse(char** argument) {
  Request request;
  for (; *argument != nullptr && **argument == '-'; ++argument) {
    if (std::string_view(*argument) == "--") {
      ++argument;
      break;
    }
    parse_option(request, argument);
  }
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
