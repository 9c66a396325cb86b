// Loads, runs and unloads each library that it is given: slow_lock.cc, with its main() renamed.
#include <dlfcn.h>

#include <span>

int main(int argc, char** argv) {
  for (const char* path : std::span(argv + 1, argv + argc)) {
    void* plugin = dlopen(path, RTLD_NOW);
    void* run = plugin != nullptr ? dlsym(plugin, "_Z10run_pluginiPPc") : nullptr;
    if (run == nullptr || reinterpret_cast<int (*)(int, char**)>(run)(1, argv) != 0) return 1;
    if (dlclose(plugin) != 0 || dlopen(path, RTLD_NOW | RTLD_NOLOAD) != nullptr) return 2;
  }
}
