#include "parklot/parking/internal/diagnostics/calls/inversions.h"

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <string>

#include "absl/strings/str_cat.h"
#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/hooks/holders.h"
#include "parklot/parking/internal/diagnostics/hooks/order_graph.h"
#include "parklot/parking/internal/diagnostics/hooks/state.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/platform/internal/diagnostics/capture/unwinder.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot {
namespace internal {
namespace {

constinit std::atomic<InversionHandler> user_handler = nullptr;

// The program's own observer, if this copy is a plugin's and has taken its place.
constinit std::atomic<OrderObserver> displaced = nullptr;

constinit std::atomic<bool> may_report = false;

// Unlike an exported function, this has an address of its own in each copy of the diagnostics.
std::size_t unwind(void** frames, std::size_t most) { return capture_frames(frames, most); }

// Not the nothrow form, which an allocator library may supply beside the program's own.
void try_operator_new(std::size_t size) {
#ifdef __cpp_exceptions
  try {
#endif
    void* volatile block = ::operator new(size);
    ::operator delete(block);
#ifdef __cpp_exceptions
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch): it has shown its lock by now.
  }
#endif
}

// Reports allocate, and the checked build makes them while locks are held. If one of
// those were the allocator's, the thread would wait for itself.
bool allocator_takes_locks() {
  const OwnRecord own;
  const std::uint32_t before = own->holder.locks_taken;
  compiler_fence();  // Compilers assume that malloc changes nothing.
  // The last is too large for the caches that allocators keep for each thread.
  for (const std::size_t size : {16U, 40'000U, 300'000U}) {
    void* volatile block = std::malloc(size);
    std::free(block);
    try_operator_new(size);
  }
  compiler_fence();
  return own->holder.locks_taken != before;
}

void observe_cycle(const OrderCycle& cycle) {
  Namer namer;
  LockOrderInversion inversion;
  for (std::size_t i = 0; i < cycle.length; ++i) {
    const OrderStep& step = cycle.steps[i];
    inversion.steps.push_back(
        {step.thread, namer.lock(step.held), namer.lock(step.wanted), namer.stack(step.stack)});
  }
  const InversionHandler handler = user_handler.load(kAcquire);
  tsan::did_acquire(&user_handler);
  if (handler != nullptr) {
    handler(inversion);
  } else {
    warn(inversion.to_string().c_str());
  }
}

}  // namespace

void start_reporting_inversions() noexcept {
  if (!kCheckedBuild) return;
  auto& observers = hook_state().observers;
  install_if_none<Unwinder>(observers.unwinder, &unwind);
  if (allocator_takes_locks()) return;
  may_report = true;
  install_if_none<OrderObserver>(observers.order, &observe_cycle);
}

void stop_reporting_inversions() noexcept {
  auto& observers = hook_state().observers;
  OrderObserver own = &observe_cycle;
  observers.order.compare_exchange_strong(own, displaced);
  remove_if_own<Unwinder>(observers.unwinder, &unwind);
}

}  // namespace internal

void set_inversion_handler(InversionHandler handler) noexcept {
  internal::tsan::will_release(&internal::user_handler);
  internal::user_handler = handler;
  if (!internal::may_report) return;
  auto& observers = internal::hook_state().observers;
  internal::install_if_none<internal::Unwinder>(observers.unwinder, &internal::unwind);
  const internal::OrderObserver other = observers.order.exchange(&internal::observe_cycle);
  if (other != &internal::observe_cycle &&
      internal::is_in_program(reinterpret_cast<const void*>(other))) {
    internal::displaced = other;
  }
}

std::string LockOrderInversion::to_string() const {
  std::string text = absl::StrCat("lock-order inversion among ", steps.size(), " locks");
  for (std::size_t i = 0; i < steps.size(); ++i) {
    const Step& step = steps[i];
    // A longer cycle may be reported some time after its last step.
    const bool is_now = i == 0 && steps.size() == 2;
    const char* when = "earlier,";
    if (i == 0) when = is_now ? "now" : "last,";
    absl::StrAppend(&text, "\n  ", when, " thread ", step.thread, is_now ? " holds " : " held ",
                    internal::lock_in_words(step.held),
                    is_now ? " and asks for " : " and asked for ",
                    internal::lock_in_words(step.wanted), internal::stack_lines(step.stack));
  }
  return text;
}

}  // namespace parklot
