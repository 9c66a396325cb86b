// plugin_host PLUGIN [deep]: has plugin.cc use its own locks and, unless it is loaded with
// RTLD_DEEPBIND, one of this program's.
#include <dlfcn.h>

#include <mutex>

#include "parklot/tests/process/require.h"

int main(int argc, char** argv) {
  using parklot::test::require;
  const bool is_deep = argc > 2;
  void* plugin = dlopen(argv[1], RTLD_NOW | (is_deep ? RTLD_DEEPBIND : 0));
  require(plugin != nullptr, "to load", argv[1]);
  const auto play = reinterpret_cast<int (*)()>(dlsym(plugin, "play_with_own_locks"));
  require(play() == 2'000, "every turn");
  if (is_deep) return 0;

  std::mutex mutex;
  const std::lock_guard lock(mutex);
  const auto try_lock =
      reinterpret_cast<bool (*)(std::mutex&)>(dlsym(plugin, "try_the_hosts_lock"));
  require(!try_lock(mutex), "the plugin to find the mutex held");
}
