// All that parklot-run's profiles do in the program: they give each process a slot in the store,
// and start the recorder on it. Nothing happens at exit.
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <string_view>
#include <type_traits>

#include "parklot/parking/internal/diagnostics/records/recorder.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/diagnostics/capture/pthread_watcher.h"
#include "parklot/platform/internal/keep_errno.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"
#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/profile/open_store.h"
#include "parklot/tools/preload/store_layout.h"

namespace parklot::internal {
namespace preload {
namespace {

constinit const Hint<bool>* may_be_sandboxed = nullptr;

// Copies, since the program may overwrite its environment, and leave its folder.
constinit FixedText<kLongestStoreName> store_name;
constinit decltype(Slot::name) own_name;
constinit FixedPath own_program;
constinit FixedPath own_folder;

constinit Slot* own_slot = nullptr;

// In a forked child the new slot takes the place of the parent's. If it can get none, the child
// goes on writing to that.
void begin_slot() {
  const int store = open_store(store_name.bytes.data());
  if (store < 0) return;
  const std::uint64_t number = claim_slot(store);
  const int flags = own_slot != nullptr ? MAP_SHARED | MAP_FIXED : MAP_SHARED;
  void* const slot = number != 0 ? mmap(own_slot, sizeof(Slot), PROT_READ | PROT_WRITE, flags,
                                        store, offset_of_slot(number))
                                 : MAP_FAILED;
  syscall(SYS_close, store);
  if (slot == MAP_FAILED) return;
  own_slot = static_cast<Slot*>(slot);
  own_slot->name.assign(own_name.view());
  own_slot->program.assign(own_program.view());
  own_slot->folder.assign(own_folder.view());
  own_slot->process.store(getpid(), kRelease);
}

void restart_in_child() {
  const KeepErrno keep;
  // The door's calls are cancellation points, and fork is none.
  int state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  if (!*may_be_sandboxed) begin_slot();
  recorder::record_for_good(own_slot->records);  // It forgets the parent's waiters.
  pthread_setcancelstate(state, nullptr);
}

}  // namespace

extern "C" PARKLOT_INTERNAL_API void parklot_start_recording(const char* store,
                                                             const Hint<bool>* sandbox_note) {
  // The process may have a second copy of the preload. And if it has loaded the preload with
  // RTLD_LOCAL, this library cannot see its functions.
  if (may_be_sandboxed != nullptr || find_watcher_slot() == nullptr) return;
  if (std::string_view(store).size() >= sizeof store_name) return;
  may_be_sandboxed = sandbox_note;
  store_name.assign(store);
  own_name.assign(program_invocation_short_name);
  // Without these, only fewer addresses get names.
  syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", own_program.bytes.data(), sizeof own_program);
  syscall(SYS_getcwd, own_folder.bytes.data(), sizeof own_folder);
  begin_slot();
  if (own_slot == nullptr) return;
  recorder::record_for_good(own_slot->records);
  pthread_atfork(nullptr, nullptr, restart_in_child);
}
static_assert(std::is_same_v<decltype(&parklot_start_recording), StartRecording>);

}  // namespace preload

// parklot's usual definition needs the C++ runtime, which this library must not load.
Nanos steady_now() noexcept { return watchers_now(); }

}  // namespace parklot::internal
