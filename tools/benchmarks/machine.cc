#include "tools/benchmarks/machine.h"

#include <sys/utsname.h>

#include <cstddef>
#include <fstream>
#include <string>
#include <thread>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace parklot::bench {
namespace {

// The first CPU's value of a field in /proc/cpuinfo, or nothing.
std::string cpu_field(const char* name) {
  std::ifstream cpuinfo("/proc/cpuinfo");
  for (std::string line; std::getline(cpuinfo, line);) {
    if (!line.starts_with(name)) continue;
    line.erase(0, line.find(':') + 1);
    absl::StripAsciiWhitespace(&line);
    return line;
  }
  return "";
}

}  // namespace

std::string describe_machine() {
  std::string text =
      absl::StrReplaceAll(cpu_field("model name"), {{"(R)", ""}, {"(TM)", ""}, {" Processor", ""}});
  absl::StrAppend(&text, text.empty() ? "" : ", ", std::thread::hardware_concurrency(), " CPUs");
  if (absl::StrContains(cpu_field("flags"), "hypervisor")) text += ", virtual machine";
  if (utsname system{}; uname(&system) == 0) {
    const std::string release = system.release;
    const std::size_t second_dot = release.find('.', release.find('.') + 1);
    absl::StrAppend(&text, ", ", system.sysname, " ", release.substr(0, second_dot));
  }
  return text;
}

}  // namespace parklot::bench
