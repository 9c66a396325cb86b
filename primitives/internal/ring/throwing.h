// Which of a user's operations on an item may throw, and how an exception gets out of a wait.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_THROWING_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_THROWING_H_

#include <exception>
#include <iterator>
#include <type_traits>
#include <utility>
#include <vector>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// None of these concepts asks whether exceptions are enabled, so that code built with and without
// them can share a ring.
template <typename T>
concept MovesSafely = std::is_nothrow_move_constructible_v<T>;

template <typename T, typename... Args>
concept BuildsSafely = MovesSafely<T> && std::is_nothrow_constructible_v<T, Args...>;

template <typename Out, typename T>
concept WritesSafely = MovesSafely<T> && requires(Out& out, T& item) {
  { *out = std::move(item) } noexcept;
  { ++out } noexcept;
};

// An iterator that cannot throw once room has been made in its vector.
template <typename Out, typename T>
concept AppendsToVector =
    MovesSafely<T> && std::is_same_v<Out, std::back_insert_iterator<std::vector<T>>>;

// A pointer whose target a constructor may come to own, as that of std::shared_ptr does.
template <typename Arg>
concept Adoptable = std::is_pointer_v<Arg> && !std::is_same_v<Arg, const char*> &&
                    !std::is_function_v<std::remove_pointer_t<Arg>>;

// Whether `Value` is trivially copyable, or a container of such values. It is not enough to ask
// std::is_copy_constructible, which is true even for a vector of std::unique_ptr. The depth is
// limited because some containers have elements of their own type.
template <typename Value, int kDepth = 4>
consteval bool is_plain_data() {
  if constexpr (kDepth != 0 && !Adoptable<Value> && std::is_copy_constructible_v<Value>) {
    if constexpr (std::is_trivially_copyable_v<Value>) {
      return true;
    } else if constexpr (requires(Value& range) {
                           range.begin();
                           typename Value::value_type;
                         }) {
      return is_plain_data<typename Value::value_type, kDepth - 1>();
    }
  }
  return false;
}

// An argument of which the caller loses nothing if an item is made from lend() of it, and is then
// destroyed.
template <typename Arg>
concept Lendable = !Adoptable<std::remove_cvref_t<Arg>> &&
                   (std::is_lvalue_reference_v<Arg> || is_plain_data<std::remove_cv_t<Arg>>());

// An lvalue as it is, or a copy of an rvalue. The copy selects the same constructor as the rvalue.
template <Lendable Arg>
Arg lend(std::remove_reference_t<Arg>& arg) {
  return static_cast<Arg>(arg);
}

// Whether a push of `U` can copy it into an item first, and should, because that may throw.
template <typename T, typename U>
concept CopiesFirst = MovesSafely<T> && !BuildsSafely<T, U> && std::is_constructible_v<T, U&> &&
                      !Adoptable<std::remove_cvref_t<U>>;

// The vector to which `out` appends. The standard makes `container` a protected member.
template <typename T>
std::vector<T>& vector_of(const std::back_insert_iterator<std::vector<T>>& out) noexcept {
  struct Inside : std::back_insert_iterator<std::vector<T>> {
    using std::back_insert_iterator<std::vector<T>>::container;
  };
  return *(out.*&Inside::container);
}

// An exception must not unwind through a wait, which has to leave its queues and pass on its wakes.
// So an attempt that throws ends the wait as one that succeeds does, and the exception is kept here
// until the wait is over.
class DeferredException {
 public:
  // Returns `attempt()`, or true if that throws.
  template <typename Attempt>
  bool run(Attempt attempt) noexcept {
    return run_or(attempt, [] { return true; });
  }

  // Returns `function()`, or `otherwise()` if that throws.
  template <typename Function, typename Otherwise>
  auto run_or(Function function, [[maybe_unused]] Otherwise otherwise) noexcept {
#ifdef __cpp_exceptions
    try {
      return function();
    } catch (...) {
      thrown_ = std::current_exception();
      return otherwise();
    }
#else
    return function();
#endif
  }

  [[nodiscard]] const std::exception_ptr& get() const noexcept { return thrown_; }

  void rethrow_if_any() const {
    if (thrown_) std::rethrow_exception(thrown_);
  }

 private:
  std::exception_ptr thrown_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_THROWING_H_
