// Shares a mutex and a condition with code that may call glibc directly. The argument says how:
//   plain, deep   The code is in ./plugin.so, which is loaded without or with RTLD_DEEPBIND.
//   handle        It signals through a function from dlsym on glibc's own handle.
// Built with -DC11 it names no function of the loader, and signals through cnd_signal.
#include <dlfcn.h>
#include <threads.h>

#include <string_view>

#include "parklot/tests/process/preload/posix.h"

namespace parklot::test {
namespace {

constexpr int kRounds = 20'000;

#ifdef C11

void play_other_side(Rally& rally, std::string_view /*how*/) {
  rally.play(1, kRounds, [](pthread_cond_t* condition) {
    return cnd_signal(reinterpret_cast<cnd_t*>(condition));
  });
}

#else

void play_other_side(Rally& rally, std::string_view how) {
  const bool is_handle = how == "handle";
  void* library = dlopen(is_handle ? "libc.so.6" : "./plugin.so",
                         RTLD_NOW | (how == "deep" ? RTLD_DEEPBIND : 0));
  require(library != nullptr, "to load the library");
  void* function = dlsym(library, is_handle ? "pthread_cond_signal" : "play_in_plugin");
  is_handle ? rally.play(1, kRounds, reinterpret_cast<int (*)(pthread_cond_t*)>(function))
            : reinterpret_cast<void (*)(Rally&, int)>(function)(rally, kRounds);
}

#endif

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  using parklot::test::kRounds;
  parklot::test::Rally rally;
  const parklot::test::Thread other(
      [&] { parklot::test::play_other_side(rally, argc > 1 ? argv[1] : ""); });
  rally.play(0, kRounds);
}
