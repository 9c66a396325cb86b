#include "parklot/tools/preload/run/process_profile.h"

#include <cstdint>
#include <utility>

#include "parklot/parking/internal/diagnostics/reports/wording.h"

namespace parklot::internal::preload {
namespace {

constexpr const char* kUnseen =
    "Not seen: semaphores, spin locks, and locks that call futex themselves, such as Abseil's, "
    "Rust's, Go's and malloc's.\n";

}  // namespace

ProcessProfile::ProcessProfile(Mapped<const Slot> slot, std::shared_ptr<ModuleFiles> files)
    : slot_(std::move(slot)),
      id_(slot_->process),
      reader_(slot_->records,
              Namer({"/proc/" + std::to_string(id_), std::string(slot_->program.view()),
                     std::string(slot_->folder.view())},
                    std::move(files))) {}

std::string ProcessProfile::text_of(Profile profile) {
  if (profile == kPprof) {
    Pprof pprof;
    add_to(pprof);
    return pprof.bytes();
  }
  if (profile == kLocks) return worst_locks(SIZE_MAX);
  if (!has_records()) return "";
  return (profile == kWaiters ? reader_.waiters() : reader_.holders()).folded();
}

std::string ProcessProfile::worst_locks(std::size_t most) {
  const std::string locks = has_records() ? reader_.locks().to_string(most) : "";
  return locks.empty() ? "" : "The worst locks of " + in_words() + ":\n" + locks + kUnseen;
}

std::string ProcessProfile::no_waits() const {
  return "No thread of " + in_words() + " waited for a lock that parklot can see. " + kUnseen;
}

std::string ProcessProfile::in_words() const {
  return "process " + std::to_string(id_) + " (" + as_text(slot_->name.view()) + ")";
}

}  // namespace parklot::internal::preload
