// The simulator's side of platform/internal/seam.h. Each access first pays for its cache line, and
// then acts on real memory. Only one thread runs at a time, so all accesses are sequentially
// consistent, whatever order they ask for.
#ifndef PARKLOT_TESTS_SIMULATOR_SEAM_H_
#define PARKLOT_TESTS_SIMULATOR_SEAM_H_

#include <atomic>
#include <cstdint>
#include <cstring>
#include <utility>

#include "parklot/tests/simulator/memory.h"

namespace parklot::simulator {

// Has `function` called at the start of every trial.
bool call_at_load(void (*function)()) noexcept;

}  // namespace parklot::simulator

namespace parklot::internal {

template <typename T>
class Atomic {
  using Order = std::memory_order;
  using Access = simulator::Access;

 public:
  using value_type = T;
  static constexpr bool is_always_lock_free = true;

  constexpr Atomic() noexcept = default;
  constexpr Atomic(T value) noexcept : value_(value) {}
  Atomic(const Atomic&) = delete;
  Atomic& operator=(const Atomic&) = delete;

  T load(Order /*order*/ = {}) const noexcept {
    simulator::access(this, Access::kLoad);
    return value_;
  }

  void store(T value, Order order = Order::seq_cst) noexcept {
    simulator::access(this, order == Order::seq_cst ? Access::kLocked : Access::kStore);
    value_ = value;
  }

  T exchange(T value, Order /*order*/ = {}) noexcept { return std::exchange(locked(), value); }
  T fetch_add(T value, Order /*order*/ = {}) noexcept { return replace(locked() + value); }
  T fetch_sub(T value, Order /*order*/ = {}) noexcept { return replace(locked() - value); }
  T fetch_or(T value, Order /*order*/ = {}) noexcept { return replace(locked() | value); }
  T fetch_and(T value, Order /*order*/ = {}) noexcept { return replace(locked() & value); }

  bool compare_exchange_strong(T& expected, T desired, Order /*success*/ = {},
                               Order /*failure*/ = {}) noexcept {
    const bool is_equal = locked() == expected;
    expected = value_;
    if (is_equal) value_ = desired;
    return is_equal;
  }

  bool compare_exchange_weak(T& expected, T desired, Order /*success*/ = {},
                             Order /*failure*/ = {}) noexcept {
    return compare_exchange_strong(expected, desired);
  }

 private:
  T& locked() noexcept {
    simulator::access(this, Access::kLocked);
    return value_;
  }

  T replace(auto value) noexcept { return std::exchange(value_, static_cast<T>(value)); }

  T value_{};
};

template <typename T>
using HintAtomic = Atomic<T>;

template <typename T>
class Plain {
 public:
  constexpr Plain() noexcept = default;
  constexpr Plain(T value) noexcept : value_(value) {}
  Plain(const Plain& other) noexcept : value_(T(other)) {}

  Plain& operator=(T value) noexcept {
    simulator::access(this, simulator::Access::kStore);
    value_ = value;
    return *this;
  }

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): a read, and then a write.
  Plain& operator=(const Plain& other) noexcept { return *this = T(other); }

  operator T() const noexcept {
    simulator::access(this, simulator::Access::kLoad);
    return value_;
  }

  T operator->() const noexcept { return *this; }

 private:
  T value_{};
};

template <typename T>
T load_in_scan(const Atomic<T>& word, std::memory_order order) noexcept {
  simulator::fetch_ahead(&word);
  return word.load(order);
}

template <typename Word>
Word load_racy(const void* address) noexcept {
  simulator::access(address, simulator::Access::kLoad);
  Word value;
  std::memcpy(&value, address, sizeof value);
  return value;
}

template <typename Word>
void store_racy(void* address, Word value) noexcept {
  simulator::access(address, simulator::Access::kStore);
  std::memcpy(address, &value, sizeof value);
}

inline void compiler_fence() noexcept {}
inline bool is_single_threaded() noexcept { return false; }
void cpu_relax() noexcept;
std::uintptr_t thread_pointer() noexcept;

}  // namespace parklot::internal

#define PARKLOT_INTERNAL_AT_LOAD(name)                                              \
  static void name();                                                               \
  static const bool name##_is_listed = ::parklot::simulator::call_at_load(&(name)); \
  static void name()

#endif  // PARKLOT_TESTS_SIMULATOR_SEAM_H_
