// parklot-run. It sets LD_PRELOAD and then becomes the program, so the program has its process id,
// its signals and its exit status. To write a profile it must stay: see supervisor.h.
#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string>
#include <system_error>
#include <utility>

#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/run/ask.h"
#include "parklot/tools/preload/run/collector.h"
#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/profile_file.h"
#include "parklot/tools/preload/run/program.h"
#include "parklot/tools/preload/run/request.h"
#include "parklot/tools/preload/run/store.h"
#include "parklot/tools/preload/run/supervisor.h"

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

[[noreturn]] void become_program(const Request& request) {
  execvp(request.command[0], request.command);
  const int status = errno == ENOENT ? kNotFound : kCannotRun;
  fail("cannot run " + std::string(request.command[0]) + ": " + last_error(), status);
}

// The files are tried now, so that nobody waits for a profile that cannot be written.
ProfileFiles prepare_profiles(const Request& request, const std::string& library) {
  const std::string recorder = fs::path(library).replace_filename(kProfileLibrary);
  if (access(recorder.c_str(), R_OK) != 0)
    fail("cannot profile without " + recorder + ": " + last_error());
  // If standard error is closed, no file of ours may take its number and get our messages. These
  // close on exec, so the program finds its streams as they were.
  while (fcntl(STDERR_FILENO, F_GETFD) < 0 && open("/dev/null", O_RDWR | O_CLOEXEC) >= 0) {
  }
  ProfileFiles files = open_files(request);
  for (const std::optional<ProfileFile>& file : files) {
    if (file && !file->replace_contents("")) fail(file->last_failure());
  }
  return files;
}

// As a container's first process does. The collector must not become the program's child.
bool adopts_orphans() {
  int is_subreaper = 0;
  prctl(PR_GET_CHILD_SUBREAPER, &is_subreaper);
  return getpid() == 1 || is_subreaper != 0;
}

// For --listen alone, the store of an outer parklot-run then serves as well as a new one.
bool can_ask_outer_store() {
  const char* const name = std::getenv(kStoreVariable);
  return name != nullptr && Store::open(name);
}

[[noreturn]] void run(const Request& request) {
  // If there is no such program, execvp says why, and nothing else is touched.
  const std::optional<std::string> program = find_program(request.command[0]);
  if (!program) become_program(request);
  const std::string library = find_library();
  const std::optional<Obstacle> obstacle = find_obstacle(*program, library);
  ProfileFiles files = request.records() ? prepare_profiles(request, library) : ProfileFiles();
  if (obstacle) say(obstacle->reason + ", so it runs without parklot");
  if (!obstacle || !obstacle->rejects_library) preload(library);
  if (links_address_sanitizer(*program)) let_preload_come_first();
  if (!request.records() || (!request.writes() && can_ask_outer_store())) become_program(request);
  const bool stays = request.writes() || adopts_orphans();
  const Collector collector = Collector::start(std::move(files), request.reports, stays);
  set(kStoreVariable, collector.store_name());
  if (stays) stay_as_parent(collector);
  become_program(request);
}

}  // namespace
}  // namespace parklot::internal::preload
// NOLINTEND(concurrency-mt-unsafe)

int main(int argc, char** argv) {
  namespace preload = parklot::internal::preload;
  const preload::Request request = preload::parse(argc, argv);
  if (request.command != nullptr) preload::run(request);
  preload::ask(request);
}
