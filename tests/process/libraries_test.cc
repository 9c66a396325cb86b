// Copies of parklot in one process share one table: a thread parks in one and is woken by another.
// Each argument names a copy:
//
//   own          the one in this program
//   linked:NAME  a library that the program was linked with
//   local:PATH   a library to load with RTLD_LOCAL
//
// This file uses nothing of parklot itself, so that the program can be built without a copy.
#include <dlfcn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "parklot/tests/process/block.h"
#include "parklot/tests/process/plugin.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

struct Copy {
  const char* path;  // Null unless it can be closed.
  void* library;
  const Plugin* plugin;
};

Copy load(const char* path) {
  void* library = open_library(path, RTLD_NOW | RTLD_LOCAL);
  return {path, library, &plugin_in(library)};
}

Copy find(std::string_view argument) {
  const char* name = &argument[argument.find(':') + 1];
  if (argument.starts_with("local:")) return load(name);
  void* library = open_library(argument == "own" ? nullptr : name, RTLD_NOW | RTLD_NOLOAD);
  return {nullptr, library, &plugin_in(library)};
}

void read_across(const Plugin& first, const Plugin& second) {
  std::uintptr_t lock = 0;
  for (const bool by_slot : {false, true}) {
    if (by_slot) {
      // Reads go to slots once two have overlapped.
      for (int i = 0; i < 2; ++i) first.begin_read(&lock);
      for (int i = 0; i < 2; ++i) first.end_read(&lock);
    }
    const std::uintptr_t before = lock;
    first.begin_read(&lock);
    require((lock == before) == by_slot, "only a counted read to write to the lock");
    require(!second.try_write(&lock), "the other copy to see the read");
    second.end_read(&lock);
    require(first.try_write(&lock), "the other copy to end the read");
  }
}

// A writer gets past overlapping nested reads only if the inner read is recognised as such.
void nest_across(const Plugin& outer, const Plugin& inner) {
  const std::uintptr_t lock = 0;
  outer.note_begun(&lock);
  require(inner.depth_in(&lock) == 1, "the other copy to know that the thread is reading");
  inner.note_ended(&lock);
  require(outer.depth_in(&lock) == 0, "the other copy to know that the read has ended");
}

void wake_across(const Plugin& holder, const Plugin& waiter) {
  require(holder.code != waiter.code, "two copies of the code");
  read_across(holder, waiter);
  nest_across(holder, waiter);
  for (std::size_t i = 0; i < holder.waits.size(); ++i) {
    block_and_release(holder.waits[i], waiter.waits[i]);
  }
}

void wake_across_all(const std::vector<Copy>& copies) {
  for (const Copy& holder : copies) {
    for (const Copy& waiter : copies) {
      if (&holder != &waiter) wake_across(*holder.plugin, *waiter.plugin);
    }
  }
}

// A fork handler of an unloaded library would crash here.
void fork_and_reap() {
  const pid_t child = fork();
  if (child == 0) {
    // Not an exit, at which valgrind would count what the parent's other threads own as leaked.
    execlp("true", "true", nullptr);
    _exit(1);
  }
  int status = -1;
  require(waitpid(child, &status, 0) == child && status == 0, "a fork to work after dlclose");
}

// Closes a library and opens it again while threads are parked through another. Returns whether it
// left memory: the dynamic linker keeps the one whose table the process uses.
bool reload(Copy& copy, const Plugin& other) {
  bool unloaded = false;
  const Wait& wait = other.waits.front();
  void* object = wait.create();
  block_and_release(
      wait, object, 2, [&] { wait.wait(object); },
      [&] {
        require(dlclose(copy.library) == 0, "to close", copy.path);
        Dl_info info;
        unloaded = dladdr(copy.plugin, &info) == 0;
        fork_and_reap();
        copy = load(copy.path);
      });
  wait.destroy(object);
  return unloaded;
}

void run(std::span<char*> arguments) {
  require(arguments.size() >= 2, "at least two copies");
  const bool only_loaded = std::string_view(arguments[0]).starts_with("local:");
  std::vector<Copy> copies;
  for (const char* argument : arguments) copies.push_back(find(argument));
  if (only_loaded) {
    require(dlsym(RTLD_DEFAULT, "parklot_test_plugin") == nullptr, "no copy in the global scope");
  }
  wake_across_all(copies);

  bool unloaded = false;
  for (std::size_t i = 0; i < copies.size(); ++i) {
    if (copies[i].path == nullptr) continue;
    unloaded = reload(copies[i], *copies[(i + 1) % copies.size()].plugin);
    wake_across_all(copies);
  }
  require(unloaded || copies.back().path == nullptr, "dlclose to unload the last library");
  for (const Copy& copy : copies) dlclose(copy.library);
}

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  alarm(parklot::test::kPatienceSeconds);
  parklot::test::run({argv + 1, argv + argc});
}
