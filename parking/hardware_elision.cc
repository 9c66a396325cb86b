#include "parklot/parking/hardware_elision.h"

#include "parklot/parking/internal/readers/state.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/platform/internal/environment.h"
#include "parklot/platform/internal/transaction.h"

namespace parklot {

bool set_hardware_elision(bool on) noexcept {
  on = on && internal::transaction_unit().is_usable();
  internal::reader_state().hardware_elision.store(on, internal::kRelaxed);
  return on;
}

bool hardware_elision_enabled() noexcept {
  // Relaxed: elided and ordinary reads mix freely.
  return internal::reader_state().hardware_elision.load(internal::kRelaxed);
}

namespace internal {
namespace {

PARKLOT_INTERNAL_AT_LOAD(read_elision_setting) {
  if (environment_switch("PARKLOT_HARDWARE_ELISION", false)) set_hardware_elision(true);
}

}  // namespace

bool begin_elision(absl::FunctionRef<bool()> admit) noexcept {
  waiting::BackOff<>& back_off = waiting::own_hints().elisions;
  if (!back_off.should_try()) return false;
  for (std::uint32_t attempt = 0; attempt < tuning::kTransactionAttempts; ++attempt) {
    const TransactionStart start = transaction_unit().begin();
    if (start == TransactionStart::kAborted) break;
    if (start == TransactionStart::kStarted) {
      if (admit()) return true;
      // Nothing was written, so a commit does as well as an abort, and spares any outer
      // transaction.
      transaction_unit().commit();
      return false;
    }
  }
  return back_off.note(false);
}

void end_elision() noexcept {
  transaction_unit().commit();
  waiting::own_hints().elisions.note(true);
}

}  // namespace internal
}  // namespace parklot
