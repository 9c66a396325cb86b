// Gives a plugin 2 KiB of thread-local storage of its own. That is more than the loader keeps in
// reserve, so the plugin is refused if anything in it needs its storage at a fixed offset.
#include <array>

extern "C" char* parklot_linking_large_tls() {
  static thread_local std::array<char, 2048> bytes;
  return bytes.data();
}
