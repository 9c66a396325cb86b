#include "parklot/parking/holders.h"

#include "parklot/parking/process_state.h"
#include "parklot/platform/seam.h"

namespace parklot::internal {

void PARKLOT_INTERNAL_BUILD_KIND() {}

#ifdef PARKLOT_CHECKED

HolderRecord& this_thread_record() noexcept {
  constexpr auto kOwn = +[]() -> HolderRecord& {
    static constinit thread_local HolderRecord record{};
    return record;
  };
  // The first copy to get here lends its thread-local storage to all, and so must stay loaded.
  auto& shared = process_state().observers.holder_record;
  auto source = shared.load(kRelaxed);
  if (source == nullptr && shared.compare_exchange_strong(source, kOwn, kRelaxed)) source = kOwn;
  return source();
}

namespace {

PARKLOT_INTERNAL_AT_LOAD(lend_records) { this_thread_record(); }

}  // namespace

void add_hold(Hold hold) noexcept {
  HolderRecord& record = this_thread_record();
  if (record.hold_count < record.holds.size()) record.holds[record.hold_count++] = hold;
}

void remove_hold(Hold hold) noexcept {
  HolderRecord& record = this_thread_record();
  for (std::size_t i = record.hold_count; i-- != 0;) {
    if (record.holds[i].lock == hold.lock && record.holds[i].mode == hold.mode) {
      record.holds[i] = record.holds[--record.hold_count];
      return;
    }
  }
}

#endif  // PARKLOT_CHECKED

}  // namespace parklot::internal
