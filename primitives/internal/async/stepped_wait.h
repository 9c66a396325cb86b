// Makes an asynchronous wait out of the steps that ../steps/signals.h describes.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_ASYNC_STEPPED_WAIT_H_
#define PARKLOT_PRIMITIVES_INTERNAL_ASYNC_STEPPED_WAIT_H_

#include <exception>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <type_traits>
#include <utility>

#include "parklot/parking/async_options.h"
#include "parklot/parking/internal/async/callback.h"
#include "parklot/parking/internal/async/loop.h"
#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/parking/key.h"
#include "parklot/platform/internal/config.h"
#include "parklot/primitives/guarded.h"
#include "parklot/primitives/internal/async/lock_steps.h"
#include "parklot/primitives/internal/ring/throwing.h"
#include "parklot/primitives/mutex.h"
#include "parklot/primitives/rw_lock.h"

namespace parklot::internal {

template <typename Steps>
using ResultOf = std::remove_reference_t<decltype(std::declval<Steps&>().result(true))>;

template <typename Steps>
class SteppedWait : public Awaitable<SteppedWait<Steps>, ResultOf<Steps>> {
  using Base = Awaitable<SteppedWait, ResultOf<Steps>>;
  PARKLOT_INTERNAL_HIDDEN static constexpr bool kMayThrow =
      !noexcept(std::declval<Steps&>().result(true));

 public:
  void start(Callback<void(ResultOf<Steps>)> on_end) noexcept {
    Base::start(std::move(on_end));
    has_callback_ = true;
  }

  // A callback has no caller to throw to. It is given an empty result, and can ask this.
  [[nodiscard]] std::exception_ptr exception() const noexcept { return thrown_.get(); }

 protected:
  template <typename... Args>
  SteppedWait(AsyncLoop& loop, const AsyncOptions& options, Args&... args) noexcept
      : Base(loop, Key(), options), steps_(args...) {
    this->set_first_queue(steps_.queue());
  }
  ~SteppedWait() { this->abandon(); }

 private:
  friend Base;

  bool attempt() noexcept final { return steps_.attempt(); }

  Token prepare() noexcept final {
    const Token shown = steps_.prepare();
    this->choose_queue(steps_.queue());
    return shown;
  }

  bool validate() noexcept final { return steps_.validate(); }
  void on_wake(Token wake) noexcept final { steps_.on_wake(wake); }
  Nanos tick() noexcept final {
    if constexpr (requires { steps_.tick(); }) return steps_.tick();
    return 0;
  }
  void leave(bool done) noexcept final { steps_.leave(done); }

  ResultOf<Steps> result() noexcept(!kMayThrow) {
    const auto ask = [this]() -> ResultOf<Steps> {
      return steps_.result(this->status() == AsyncStatus::kDone);
    };
    if constexpr (kMayThrow) {
      if (has_callback_) return thrown_.run_or(ask, [] { return ResultOf<Steps>(); });
    }
    return ask();
  }

  Steps steps_;
  bool has_callback_ = false;
  DeferredException thrown_;
};

// The lock of a `Target`, which is a lock or a Guarded.
template <typename Target>
auto& lock_of(Target& target) noexcept {
  if constexpr (GuardedValue<Target>) {
    return GuardedAccess::lock_of(target);
  } else {
    return target;
  }
}

template <typename Target>
using LockOf = std::remove_reference_t<decltype(lock_of(std::declval<Target&>()))>;

template <typename Target>
using LockStepsOf =
    std::conditional_t<std::is_base_of_v<Mutex, LockOf<Target>>, MutexSteps, RwLockSteps>;

// Locks a `Target`, and gives a guard as its result.
template <typename Target, HoldMode Mode>
class GuardSteps : public LockStepsOf<Target> {
  static_assert(std::is_base_of_v<RwLock, LockOf<Target>> ||
                    (std::is_base_of_v<Mutex, LockOf<Target>> && Mode == HoldMode::kExclusive),
                "an event loop can lock a Mutex or an RwLock, and can share only an RwLock");

 public:
  explicit GuardSteps(Target& target) noexcept
      : LockStepsOf<Target>(lock_of(target), Mode), target_(std::addressof(target)) {}

  [[nodiscard]] auto result(bool done) const noexcept {
    constexpr bool kIsShared = Mode == HoldMode::kShared;
    const bool is_locked = LockStepsOf<Target>::result(done);
    if constexpr (GuardedValue<Target>) {
      return GuardedAccess::adopt<kIsShared>(*target_, is_locked);
    } else {
      using Held =
          std::conditional_t<kIsShared, std::shared_lock<Target>, std::unique_lock<Target>>;
      return is_locked ? Held(*target_, std::adopt_lock) : Held();
    }
  }

 private:
  Target* target_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_ASYNC_STEPPED_WAIT_H_
