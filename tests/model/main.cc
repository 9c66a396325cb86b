// Runs the cases of one file. usage: PROGRAM [--long] [--list] [CASE...]
#include <algorithm>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <string>
#include <string_view>
#include <vector>

#include "parklot/tests/model/case.h"

namespace parklot::model {
namespace {

struct Entry {
  std::string_view name;
  Program program;
  Expect expect;
};

std::vector<Entry>& entries() {
  static std::vector<Entry> all;
  return all;
}

bool run(const char* file, Entry entry, bool is_long) {
  Plan& plan = entry.program.plan;
  if (is_long) {
    ++plan.preemptions;
    plan.random *= 30;
  }
  const auto start = std::chrono::steady_clock::now();
  Outcome bounded{true, 0};
  Outcome random{true, 0};
  if (plan.exhaustive) bounded = explore(entry.program, Search::kExhaustive);
  if (bounded.passed && plan.random != 0) random = explore(entry.program, Search::kRandom);
  const bool ok = (bounded.passed && random.passed) == (entry.expect == Expect::kPass);
  const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
  std::printf("%s %9" PRIu64 " bounded %8" PRIu64 " random %5.1f s  %s.%s (%d threads",
              ok ? "ok    " : "FAILED", bounded.schedules, random.schedules, time.count(), file,
              std::string(entry.name).c_str(), plan.threads);
  if (plan.exhaustive) std::printf(", bounds %d and %d", plan.preemptions, plan.oddities);
  std::printf(entry.expect == Expect::kPass ? ")\n" : ", must find its fault)\n");
  std::fflush(stdout);
  return ok;
}

}  // namespace

void add_case(const char* name, const Program& program, Expect expect) noexcept {
  entries().push_back({name, program, expect});
}

}  // namespace parklot::model

int main(int argc, char** argv) {
  using parklot::model::entries;
  using parklot::model::Entry;
  const char* file = argv[0] + (std::string_view(argv[0]).rfind('/') + 1);
  bool is_long = false;
  bool lists = false;
  std::vector<Entry> chosen;
  for (const std::string_view argument : std::vector<std::string_view>(argv + 1, argv + argc)) {
    const auto entry = std::ranges::find(entries(), argument, &Entry::name);
    if (argument == "--long") {
      is_long = true;
    } else if (argument == "--list") {
      lists = true;
    } else if (entry != entries().end()) {
      chosen.push_back(*entry);
    } else {
      std::fprintf(stderr, "%s has no case '%.*s'\n", file, static_cast<int>(argument.size()),
                   argument.data());
      return 2;
    }
  }
  bool ok = true;
  for (const Entry& entry : chosen.empty() ? entries() : chosen) {
    if (lists) {
      std::printf("%s.%.*s\n", file, static_cast<int>(entry.name.size()), entry.name.data());
    } else if (!parklot::model::run(file, entry, is_long)) {
      ok = false;
    }
  }
  return ok ? 0 : 1;
}
