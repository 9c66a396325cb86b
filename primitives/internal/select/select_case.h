// The cases of select(), and how each becomes a waiter of a Selection (selection.h).
#ifndef PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECT_CASE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECT_CASE_H_

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <tuple>
#include <type_traits>
#include <utility>

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/lot/wait_limit.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/stop_token.h"
#include "parklot/primitives/internal/select/selection.h"

namespace parklot::internal {

// Whether a case's handler is given the result of its steps.
enum class Tells : bool { kNothing, kResult };

struct NoHandler {
  template <typename... Args>
  void operator()(const Args&... /*args*/) const noexcept {}
};

// What to wait for, and what to call then. It holds no state of a wait, so it may be used again.
template <typename Steps, Tells kTells, typename Handler, typename... Subjects>
class [[nodiscard]] SelectCase {
  template <typename Other>
  auto with(Other handler) const {
    const auto make = [&](Subjects&... subjects) {
      return SelectCase<Steps, kTells, Other, Subjects...>(handler, subjects...);
    };
    return std::apply(make, subjects_).only_if(is_enabled_);
  }

 public:
  explicit SelectCase(Handler handler, Subjects&... subjects)
      : handler_(std::move(handler)), subjects_(subjects...) {}

  // For a named case, the result refers to that case's handler.
  auto only_if(bool is_enabled) & PARKLOT_INTERNAL_LIFETIME_BOUND {
    return with(std::ref(handler_)).only_if(is_enabled);
  }
  auto only_if(bool is_enabled) const& PARKLOT_INTERNAL_LIFETIME_BOUND {
    return with(std::ref(handler_)).only_if(is_enabled);
  }

  SelectCase only_if(bool is_enabled) && {
    is_enabled_ = is_enabled_ && is_enabled;
    return std::move(*this);
  }

 private:
  template <typename>
  friend class CaseWaiterFor;
  using CaseSteps = Steps;
  PARKLOT_INTERNAL_HIDDEN static constexpr bool kHasResult = kTells == Tells::kResult;

  Handler handler_;
  std::tuple<Subjects&...> subjects_;
  bool is_enabled_ = true;
};

template <typename T>
struct IsSelectCase : std::false_type {};

template <typename Steps, Tells kTells, typename Handler, typename... Subjects>
struct IsSelectCase<SelectCase<Steps, kTells, Handler, Subjects...>> : std::true_type {};

template <typename T>
concept AnyCase = IsSelectCase<std::remove_cvref_t<T>>::value;

// One case during one select. `Case` may be const.
template <typename Case>
class CaseWaiterFor final : public CaseWaiter {
  using Steps = typename Case::CaseSteps;

 public:
  explicit CaseWaiterFor(Case& the_case) noexcept
      : case_(&the_case), steps_(std::make_from_tuple<Steps>(the_case.subjects_)) {}

  [[nodiscard]] bool is_enabled() const noexcept { return case_->is_enabled_; }

  // For try_select. A queue treats a call that never waits differently: see ring/sleepers.h.
  CaseWaiterFor&& only_trying() && noexcept {
    if constexpr (requires { steps_.only_try(); }) steps_.only_try();
    return std::move(*this);
  }

  void call_handler() {
    if constexpr (Case::kHasResult) {
      std::invoke(case_->handler_, steps_.result(/*done=*/true));
    } else {
      std::invoke(case_->handler_);
    }
  }

  [[nodiscard]] Key queue() const noexcept override { return steps_.queue(); }
  bool attempt() noexcept override { return steps_.attempt(); }
  Token prepare() noexcept override { return steps_.prepare(); }
  bool validate() noexcept override { return steps_.validate(); }
  void on_wake(Token wake) noexcept override { steps_.on_wake(wake); }
  void leave(bool done) noexcept override { steps_.leave(done); }

 private:
  Case* case_;
  Steps steps_;
};

// `deadline()` is called only if there is a wait, so that the clock is not read otherwise.
template <typename MakeDeadline, typename... Cases>
std::optional<std::size_t> select_among(MakeDeadline deadline, const StopToken& stop,
                                        CaseWaiterFor<Cases>&&... waiters) {
  static_assert(sizeof...(Cases) != 0, "select needs at least one case");
  std::array<CaseWaiter*, sizeof...(Cases)> enabled{};
  std::size_t count = 0;
  ((waiters.is_enabled() ? static_cast<void>(enabled[count++] = &waiters) : void()), ...);

  Selection selection({enabled.data(), count});
  const CaseWaiter* chosen = selection.attempt();
  if (chosen == nullptr) {
    const Deadline end = deadline();
    if (count == 0 && end.is_never() && !stop.stop_possible()) {
      fatal("select would wait for ever, because only_if has disabled every case");
    }
    wait_within(end, stop,
                [&](WaitLimit& limit) { return (chosen = selection.wait(limit)) != nullptr; });
  }

  std::size_t index = 0;
  const auto finish = [&](auto& waiter) {
    if (&waiter == chosen) {
      waiter.call_handler();
      return true;
    }
    ++index;
    return false;
  };
  if ((finish(waiters) || ...)) return index;
  return std::nullopt;
}

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_SELECT_SELECT_CASE_H_
