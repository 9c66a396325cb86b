// The program that the lane runs: `host SCENARIO COPY...`, where module.h says how to name a copy.
// It prints nothing unless it fails, so that the lane can see what parklot prints.
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstddef>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string_view>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/module.h"
#include "parklot/tests/process/linking/sharing.h"
#include "parklot/tests/process/linking/thread.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

using Names = std::span<char*>;

// Loads the copies in order. The result is valid until the next call.
std::span<Module> load_all(Names names) {
  static std::array<Module, 256> modules;
  require(names.size() <= modules.size(), "fewer copies");
  for (std::size_t i = 0; i < names.size(); ++i) modules[i] = load(names[i]);
  return {modules.data(), names.size()};
}

// Each copy is checked against the one before it, which is enough to show that all have one table.
void require_all_sharing(std::span<const Module> modules) {
  require(modules.size() >= 2, "at least two copies");
  for (std::size_t i = 1; i < modules.size(); ++i) {
    require(modules[i - 1].copy != modules[i].copy, "two modules, and not one twice");
    require_sharing(*modules[i - 1].copy, *modules[i].copy);
  }
}

// All the copies share one table.
void share(Names names) { require_all_sharing(load_all(names)); }

// The copies need not share, but each works with locks of its own.
void coexist(Names names) {
  for (const Module& module : load_all(names)) require_working(*module.copy);
}

// What one of two copies began before parklot's constructor, the other can finish.
void early(Names names) {
  require(names.size() == 2, "two copies");
  const std::span<Module> modules = load_all(names);
  const Copy& first = *modules[0].copy;
  const Copy& second = *modules[1].copy;
  require(first.finish_early_use != nullptr || second.finish_early_use != nullptr, "an early use");
  if (first.finish_early_use != nullptr) first.finish_early_use(second);
  if (second.finish_early_use != nullptr) second.finish_early_use(first);
  require_all_sharing(modules);
}

// Two threads load a plugin each at the same moment, and the plugins share.
void at_once(Names names) {
  require(names.size() == 2, "two copies");
  std::array<Module, 2> modules;
  std::atomic<int> ready = 0;
  const auto load_one = [&](std::size_t i) {
    ++ready;
    while (ready < 2) sched_yield();
    modules[i] = load(names[i]);
    require_working(*modules[i].copy);
  };
  {
    const Thread other([&] { load_one(0); });
    load_one(1);
  }
  require_all_sharing(modules);
}

// A fork handler that an unloaded plugin had left behind would crash here.
void fork_and_use(const Copy& copy) {
  const pid_t child = fork();
  require(child >= 0, "fork to succeed");
  if (child == 0) {
    require_working(copy);
    _exit(0);
  }
  int status = -1;
  require(waitpid(child, &status, 0) == child && status == 0, "a forked child to work");
}

// Unloads `leaving` while a thread is parked through `staying`, on a lock that `leaving` took.
// Another thread has used `leaving` and ends after it, so it would run any destructor left behind.
void unload_beside(const Module& leaving, const Copy& staying) {
  std::atomic<bool> used = false;
  std::atomic<bool> unloaded = false;
  const Thread survivor([&] {
    require_working(*leaving.copy);
    used = true;
    poll_until([&] { return unloaded.load(); });
    require_working(staying);
  });
  poll_until([&] { return used.load(); });

  ParkedWaiter waiter(*leaving.copy, staying);
  unload(leaving);
  fork_and_use(staying);
  unloaded = true;
  require(waiter.is_woken_by(staying), "the table to outlast the plugin");
}

// Each plugin in turn, from the first that was loaded, is unloaded, comes back, and shares again.
void unload_each(Names names) {
  const std::span<Module> modules = load_all(names);
  require_all_sharing(modules);
  for (std::size_t i = 0; i < modules.size(); ++i) {
    if (modules[i].handle == nullptr) continue;
    unload_beside(modules[i], *modules[(i + 1) % modules.size()].copy);
    modules[i] = load(names[i]);
    require_all_sharing(modules);
  }
}

long mapped_pages() {
  std::FILE* file = std::fopen("/proc/self/statm", "r");
  std::array<char, 128> line{};
  require(file != nullptr && std::fgets(line.data(), line.size(), file) != nullptr,
          "to read statm");
  static_cast<void>(std::fclose(file));
  return std::strtol(line.data(), nullptr, 10);
}

// Loading and unloading the only copy in the process, over and over, takes no more address space.
void reload(Names names) {
  const auto cycle = [&](int times) {
    for (int i = 0; i < times; ++i) {
      const Module module = load(names[0]);
      require_working(*module.copy);
      unload(module);
    }
  };
  // The first rounds fill the C library's caches, such as that of thread stacks.
  cycle(10);
  const long before = mapped_pages();
  constexpr int kReloads = 300;
  cycle(kReloads);
  // A leaked mapping is at least a page each time. The heap may grow by a little.
  require(mapped_pages() - before < kReloads / 2, "reloading not to grow the address space");
}

// glibc may call a fork handler that another thread has just unloaded, so a plugin must have none.
void unload_during_forks(Names names) {
  std::atomic<bool> done = false;
  const Thread loader([&] {
    while (!done) unload(load(names[0]));
  });
  for (int forks = 0; forks < 2'000; ++forks) {
    const pid_t child = fork();
    if (child == 0) _exit(0);
    int status = -1;
    require(waitpid(child, &status, 0) == child && status == 0, "a forked child to end well");
  }
  done = true;
}

// Registering for membarrier takes milliseconds once there are several threads, so loading must
// not do it. The kernel refuses the fence to a process that has not registered.
void fence(Names names) {
  // The commands of <linux/membarrier.h>, which musl's headers lack.
  constexpr int kQuery = 0;
  constexpr int kPrivateExpedited = 1 << 3;
  const auto is_unregistered = [] {
    return syscall(SYS_membarrier, kPrivateExpedited, 0, 0) == -1 && errno == EPERM;
  };
  const long commands = syscall(SYS_membarrier, kQuery, 0, 0);
  if (commands < 0 || (commands & kPrivateExpedited) == 0) {
    std::puts("Skipped the fence at load: this system has no membarrier");
    return;
  }

  std::atomic<bool> done = false;
  const Thread bystander([&] { poll_until([&] { return done.load(); }); });
  require(is_unregistered(), "the C library not to have registered");
  const std::span<Module> modules = load_all(names);
  require(is_unregistered(), "loading beside another thread not to register for membarrier");
  for (const Module& module : modules) require(module.copy->fence_enabled(), "the fence to be on");
  require_all_sharing(modules);
  for (const Module& module : modules) require(module.copy->fence_enabled(), "it to stay on");
  done = true;
}

struct Scenario {
  std::string_view name;
  void (*run)(Names);
};

constexpr std::array<Scenario, 8> kScenarios = {{{"share", share},
                                                 {"coexist", coexist},
                                                 {"early", early},
                                                 {"at_once", at_once},
                                                 {"unload_each", unload_each},
                                                 {"reload", reload},
                                                 {"unload_during_forks", unload_during_forks},
                                                 {"fence", fence}}};

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  for (const auto& scenario : parklot::test::kScenarios) {
    if (argc < 3 || scenario.name != argv[1]) continue;
    scenario.run({argv + 2, argv + argc});
    return 0;
  }
  static_cast<void>(std::fputs("usage: host SCENARIO COPY...\n", stderr));
  return 2;
}
