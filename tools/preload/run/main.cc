// parklot-run. It sets LD_PRELOAD and then becomes the program, so the program has its process id,
// its signals and its exit status.
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string>
#include <system_error>

#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/report.h"
#include "parklot/tools/preload/run/ask.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/profile_file.h"
#include "parklot/tools/preload/run/program.h"
#include "parklot/tools/preload/run/request.h"

// NOLINTBEGIN(concurrency-mt-unsafe): there is one thread.
namespace parklot::internal::preload {
namespace {

namespace fs = std::filesystem;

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

// The preload says the same (shared/sanitizer.cc), but a program's own default options hide it.
void let_preload_come_first() {
  const char* others = std::getenv("ASAN_OPTIONS");
  set("ASAN_OPTIONS", kSanitizerOption + (others != nullptr ? ":" + std::string(others) : ""));
}

std::string profiler_beside(const std::string& library) {
  return fs::path(library).replace_filename(kProfileLibrary);
}

// The files are tried now, so that nobody waits for a profile that cannot be written.
void start_profiles(const Request& request, const std::string& library) {
  if (!request.has_files() && !request.reports && !request.listens) return;
  const std::string profiler = profiler_beside(library);
  if (access(profiler.c_str(), R_OK) != 0) {
    fail("cannot profile without " + profiler + ": " + last_error());
  }
  auto files = open_files(request);
  for (std::size_t i = 0; i < kProfiles; ++i) {
    std::optional<ProfileFile>& file = files[i];
    if (!file) continue;
    file->replace_contents("");
    set(kFileVariables[i], file->setting());
  }
  if (request.reports) set(kReportVariable, std::to_string(getpid()));
  if (request.listens) set(kListenVariable, "1");
}

void fetch_profiles(const Request& request) {
  if (!request.has_files()) {
    const std::string report = ask(request.asked, kLocks);
    print(!report.empty() ? report : no_waits_in("process " + std::to_string(request.asked)));
  }
  auto files = open_files(request);
  for (const Profile profile : {kWaiters, kHolders, kLocks}) {
    if (auto& file = files[profile]) file->replace_contents(ask(request.asked, profile));
  }
}

[[noreturn]] void run(const Request& request) {
  const std::string name = request.command[0];
  // If there is no such program, execvp below says why, and nothing else is touched.
  if (const std::optional<std::string> program = find_program(name)) {
    const std::string library = find_library();
    const std::optional<Obstacle> obstacle = find_obstacle(*program, library);
    start_profiles(request, library);
    if (obstacle) say(obstacle->reason + ", so it runs without parklot");
    if (!obstacle || !obstacle->rejects_library) preload(library);
    if (links_address_sanitizer(*program)) let_preload_come_first();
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
  const preload::Request request = preload::parse(argc, argv);
  if (request.command != nullptr) preload::run(request);
  preload::fetch_profiles(request);
}
