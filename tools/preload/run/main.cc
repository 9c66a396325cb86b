// parklot-run. It sets LD_PRELOAD and then becomes the program, so the program has its process id,
// its signals and its exit status.
#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>

#include "parklot/platform/version.h"
#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/run/program.h"

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread.
namespace parklot::internal::preload {
namespace {

namespace fs = std::filesystem;

constexpr const char* kHelp = R"(usage: parklot-run [--profile FILE] [--] PROGRAM [ARGUMENT...]

Runs PROGRAM with parklot behind its pthread mutexes and condition variables, and so behind
std::mutex and std::condition_variable. The programs that it starts get the same.

  --profile FILE  Record where threads wait for a mutex. Each process adds its stacks to FILE
                  when it exits, with the microseconds waited, as flame-graph tools read them.
  --help          Print this.
  --version       Print parklot's version.

The exit status is PROGRAM's own; or 125 if parklot-run fails, 126 if PROGRAM cannot be run,
and 127 if it is not found.
)";

// The same as env(1)'s.
constexpr int kOwnFailure = 125;
constexpr int kCannotRun = 126;
constexpr int kNotFound = 127;

void say(const std::string& message) {
  static_cast<void>(std::fprintf(stderr, "parklot-run: %s\n", message.c_str()));
}

[[noreturn]] void fail(const std::string& message, int status = kOwnFailure) {
  say(message);
  std::exit(status);
}

[[noreturn]] void print_and_exit(const std::string& text) {
  if (std::fputs(text.c_str(), stdout) < 0 || std::fflush(stdout) != 0) {
    fail("cannot write to standard output");
  }
  std::exit(0);
}

std::string last_error() { return std::generic_category().message(errno); }

struct Request {
  std::optional<std::string> profile;
  char** command = nullptr;
};

Request parse(char** argument) {
  constexpr std::string_view kJoined = "--profile=";
  Request request;
  for (; *argument != nullptr && **argument == '-'; ++argument) {
    const std::string_view option = *argument;
    if (option == "--") {
      ++argument;
      break;
    }
    if (option == "--help" || option == "-h") print_and_exit(kHelp);
    if (option == "--version") {
      print_and_exit("parklot-run " + std::to_string(PARKLOT_VERSION_MAJOR) + "." +
                     std::to_string(PARKLOT_VERSION_MINOR) + "." +
                     std::to_string(PARKLOT_VERSION_PATCH) + "\n");
    }
    if (option.starts_with(kJoined)) {
      request.profile = option.substr(kJoined.size());
    } else if (option == "--profile") {
      request.profile = argument[1] != nullptr ? *++argument : "";
    } else {
      fail("unknown option " + std::string(option) + "; see parklot-run --help");
    }
    if (request.profile->empty()) fail("--profile needs the name of a file");
  }
  if (*argument == nullptr) {
    fail(request.profile ? "no program to run; " + *request.profile + " is the profile's file"
                         : "no program to run; see parklot-run --help");
  }
  request.command = argument;
  return request;
}

// In the installation's library folder, or beside this program, as it is in a build folder.
std::string find_library() {
  std::error_code error;
  const fs::path own = fs::read_symlink("/proc/self/exe", error).parent_path();
  if (error) fail("cannot find its own folder through /proc/self/exe: " + error.message());
  const fs::path installed = (own / PARKLOT_BIN_TO_LIB / kPreloadLibrary).lexically_normal();
  for (const fs::path& place : {own / kPreloadLibrary, installed}) {
    if (access(place.c_str(), R_OK) != 0) continue;
    // The loader splits its list at the first two, and expands the third. It has no way to quote.
    const std::string path = place;
    const std::size_t at = path.find_first_of(" :$");
    if (at == std::string::npos) return path;
    const char* what = path[at] == ' ' ? "a space" : path[at] == ':' ? "a colon" : "a dollar sign";
    fail("cannot preload " + path + ", because its path has " + what +
         "; install parklot elsewhere");
  }
  fail("cannot read " + installed.string() + ": " + last_error());
}

void set(const char* name, const std::string& value) {
  if (setenv(name, value.c_str(), 1) != 0) fail(std::string(name) + ": " + last_error());
}

// Last in the list, so that a library that watches or alters the pthread calls still sees them all.
void preload(const std::string& library) {
  const char* variable = std::getenv("LD_PRELOAD");
  const std::string others = variable == nullptr ? "" : variable;
  if ((":" + others + ":").find(":" + library + ":") != std::string::npos) return;
  set("LD_PRELOAD", others.empty() ? library : others + ":" + library);
}

// Tried now, so that nobody waits for a profile that cannot be written.
void start_profile(const std::string& name, const std::string& library) {
  const std::string profiler = fs::path(library).replace_filename(kProfileLibrary);
  if (access(profiler.c_str(), R_OK) != 0) {
    fail("cannot profile without " + profiler + ": " + last_error());
  }
  std::error_code error;
  // Absolute, since the program may change its directory.
  const fs::path path = fs::absolute(name, error);
  if (error) fail("cannot write the profile to " + name + ": " + error.message());
  // As in `--profile ./server config`, where the file's name was forgotten.
  if (is_program(path)) fail("will not overwrite the program " + name + " with a profile");
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
  if (file < 0) fail("cannot write the profile to " + name + ": " + last_error());
  close(file);
  set(kProfileVariable, path);
}

[[noreturn]] void run(const Request& request) {
  const std::string name = request.command[0];
  // If there is no such program, execvp below says why, and nothing else is touched.
  if (const std::optional<std::string> program = find_program(name)) {
    const std::string library = find_library();
    const std::optional<Obstacle> obstacle = find_obstacle(*program, library);
    if (request.profile) start_profile(*request.profile, library);
    if (obstacle) say(obstacle->reason + ", so it runs without parklot");
    if (!obstacle || !obstacle->rejects_library) preload(library);
  }
  execvp(request.command[0], request.command);
  const int status = errno == ENOENT ? kNotFound : kCannotRun;
  fail("cannot run " + name + ": " + last_error(), status);
}

}  // namespace
}  // namespace parklot::internal::preload
// NOLINTEND(concurrency-mt-unsafe)

int main(int argc, char** argv) {
  namespace preload = parklot::internal::preload;
  preload::run(preload::parse(argv + (argc > 0 ? 1 : 0)));
}
