// What all the guards of a Guarded have in common. guard.h says what they promise.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_GUARD_GUARD_BASE_H_
#define PARKLOT_PRIMITIVES_INTERNAL_GUARD_GUARD_BASE_H_

#include <functional>
#include <iterator>
#include <memory>
#include <type_traits>
#include <utility>

#include "parklot/parking/internal/diagnostics/hooks/hold_mode.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/primitives/internal/guard/modes.h"

namespace parklot {
class CondvarAny;
}  // namespace parklot

namespace parklot::internal {

template <typename Lock>
concept SharedLockable = requires(Lock& lock) { lock.lock_shared(); };

template <typename Lock>
concept UpgradeLockable = requires(Lock& lock) { lock.lock_upgrade(); };

// Turns a condition that may take the value into one that takes nothing.
template <typename T, typename Condition>
auto about(const T& value, Condition& condition) noexcept {
  return [&value, &condition] {
    if constexpr (std::is_invocable_v<Condition&, const T&>) {
      return static_cast<bool>(std::invoke(condition, value));
    } else {
      static_assert(std::is_invocable_v<Condition&>, "a condition takes a const T&, or nothing");
      static_cast<void>(value);
      return static_cast<bool>(std::invoke(condition));
    }
  };
}

// Finds a value's begin and end as a range-based for loop does.
namespace range_ends {

using std::begin;
using std::end;

template <typename T>
auto begin_of(T& value) -> decltype(begin(value)) {
  return begin(value);
}

template <typename T>
auto end_of(T& value) -> decltype(end(value)) {
  return end(value);
}

}  // namespace range_ends

struct GuardAccess {
  // The guard takes the lock over if it `is_locked`, and is empty otherwise.
  template <typename Result, typename Lock, typename T>
  static Result make(Lock& lock, T& value, bool is_locked) noexcept {
    return Result(lock, value, is_locked);
  }
};

template <typename T, typename Lock, HoldMode Mode>
class GuardBase {
 public:
  GuardBase(GuardBase&& other) noexcept
      : lock_(std::exchange(other.lock_, nullptr)), value_(other.value_) {}

  GuardBase& operator=(GuardBase&& other) noexcept {
    if (this != &other) {
      reset();
      lock_ = std::exchange(other.lock_, nullptr);
      value_ = other.value_;
    }
    return *this;
  }

  void reset() noexcept {
    if (lock_ != nullptr) unlock_in<Mode>(*std::exchange(lock_, nullptr));
  }

  T& operator*() const noexcept PARKLOT_INTERNAL_LIFETIME_BOUND { return *operator->(); }

  T* operator->() const noexcept PARKLOT_INTERNAL_LIFETIME_BOUND {
    if (kDebug && lock_ == nullptr) fatal("access through an empty Guard");
    return value_;
  }

  explicit operator bool() const noexcept { return owns_lock(); }
  [[nodiscard]] bool owns_lock() const noexcept { return lock_ != nullptr; }
  [[nodiscard]] Lock* mutex() const noexcept { return lock_; }

  template <typename U = T>
  [[nodiscard]] auto begin() const PARKLOT_INTERNAL_LIFETIME_BOUND
      -> decltype(range_ends::begin_of(std::declval<U&>())) {
    return range_ends::begin_of(**this);
  }

  template <typename U = T>
  [[nodiscard]] auto end() const PARKLOT_INTERNAL_LIFETIME_BOUND
      -> decltype(range_ends::end_of(std::declval<U&>())) {
    return range_ends::end_of(**this);
  }

  template <typename Function>
  decltype(auto) unlocked(Function&& function) {
    const Relock relock(*this);
    return std::invoke(std::forward<Function>(function));
  }

 protected:
  constexpr GuardBase() noexcept = default;
  GuardBase(Lock& lock, T& value, bool locked) noexcept
      : lock_(locked ? &lock : nullptr), value_(std::addressof(value)) {}
  ~GuardBase() { reset(); }

  // For the operations that are not on a fast path, which check in every build.
  [[nodiscard]] Lock& held() const noexcept {
    if (lock_ == nullptr) fatal("an empty Guard was asked to wait, unlock, map or change its mode");
    return *lock_;
  }

  template <typename Function>
  auto& part_of(Function& narrow_to) const {
    static_assert(std::is_lvalue_reference_v<std::invoke_result_t<Function&, T&>>,
                  "the function given to map must return a reference to a part of the value");
    static_cast<void>(held());
    return std::invoke(narrow_to, *value_);
  }

  // Passes the lock, as it is held now, to a new guard.
  template <typename Result, typename U>
  Result become(U& value) noexcept {
    return GuardAccess::make<Result>(*std::exchange(lock_, nullptr), value, /*is_locked=*/true);
  }

 private:
  friend class parklot::CondvarAny;
  PARKLOT_INTERNAL_HIDDEN static constexpr HoldMode kMode = Mode;

  class Relock {
   public:
    explicit Relock(GuardBase& guard) noexcept
        : guard_(&guard), lock_(&guard.held()), value_(guard.value_) {
      guard.reset();
    }
    Relock(const Relock&) = delete;
    Relock& operator=(const Relock&) = delete;

    ~Relock() {
      if (guard_->lock_ != nullptr) fatal("a Guard was given a lock inside its own unlocked()");
      lock_in<Mode>(*lock_);
      guard_->lock_ = lock_;
      guard_->value_ = value_;
    }

   private:
    GuardBase* guard_;
    Lock* lock_;
    T* value_;
  };

  Lock* lock_ = nullptr;
  T* value_ = nullptr;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_GUARD_GUARD_BASE_H_
