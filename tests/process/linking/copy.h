// The handle on one copy of parklot. A program or a plugin gets one by linking copy.cc, and whoever
// holds the handle can use that copy without including or linking anything of parklot's.
#ifndef PARKLOT_TESTS_PROCESS_LINKING_COPY_H_
#define PARKLOT_TESTS_PROCESS_LINKING_COPY_H_

#include <cstddef>
#include <cstdint>

namespace parklot::test {

// Room for a Mutex or an RwLock. Zero bytes are a free lock of either kind.
struct Lock {
  std::uintptr_t bytes = 0;
};

struct Copy {
  // On a Mutex.
  void (*lock)(Lock&);
  void (*unlock)(Lock&);
  // How many threads are parked on it, in the table that this copy uses.
  std::size_t (*parked_on)(Lock&);

  // On an RwLock. If `try_write` gets the lock, it unlocks again.
  void (*begin_read)(Lock&);
  void (*end_read)(Lock&);
  bool (*try_write)(Lock&);

  bool (*fence_enabled)();

  // Null unless the module also links early_use.cc.
  void (*finish_early_use)(const Copy& other);
};

// The handle of the module that refers to it. It is hidden, so that no binding of symbols can make
// two modules hand out the same one.
#ifndef _WIN32
[[gnu::visibility("hidden")]]
#endif
extern Copy own_copy;

// The one function that a plugin must export. It returns the plugin's `own_copy`.
using CopyGetter = const Copy* (*)();
constexpr const char* kCopyGetter = "parklot_linking_copy";

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_LINKING_COPY_H_
