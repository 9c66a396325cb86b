// The model's side of platform/internal/seam.h. Atomic<T> and Plain<T> have T's size and constexpr
// constructors, as the real ones do, and report every access and the end of their life.
#ifndef PARKLOT_TESTS_MODEL_SEAM_H_
#define PARKLOT_TESTS_MODEL_SEAM_H_

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "parklot/tests/model/machine.h"
#include "parklot/tests/model/stop_callback.h"

namespace parklot::model {

template <typename T>
inline constexpr std::size_t kSizeOf = sizeof(T);  // NOLINT(bugprone-sizeof-expression)

template <typename T>
std::uint64_t to_bits(T value) {
  static_assert(kSizeOf<T> <= sizeof(std::uint64_t));
  std::uint64_t bits = 0;
  std::memcpy(&bits, static_cast<const void*>(&value), kSizeOf<T>);
  return bits;
}

template <typename T>
T from_bits(std::uint64_t bits) {
  T value;
  std::memcpy(static_cast<void*>(&value), &bits, kSizeOf<T>);
  return value;
}

// Chosen for each schedule, to suit Plan::sets.
inline std::array<std::uintptr_t, kMaxThreads> thread_pointers;

// Has `function` called at the start of every schedule.
bool call_at_load(void (*function)()) noexcept;

}  // namespace parklot::model

namespace parklot::internal {

template <typename T>
class Atomic {
  using Order = std::memory_order;
  using Where = model::Where;
  using Update = model::Update;

 public:
  using value_type = T;
  static constexpr bool is_always_lock_free = true;

  constexpr Atomic() noexcept : Atomic(T{}) {}
  constexpr Atomic(T value) noexcept : value_(value) {
    if (!std::is_constant_evaluated()) model::construct(this);
  }
  Atomic(const Atomic&) = delete;
  Atomic& operator=(const Atomic&) = delete;
  constexpr ~Atomic() {
    if (!std::is_constant_evaluated()) model::destroy(this);
  }

  T load(Order order = Order::seq_cst, Where where = Where::current()) const noexcept {
    return model::from_bits<T>(model::load(cell(), order, where));
  }

  void store(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    model::store(cell(), model::to_bits(value), order, where);
  }

  T exchange(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    return update(Update::kExchange, model::to_bits(value), order, where);
  }

  T fetch_add(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    return update(Update::kAdd, static_cast<std::uint64_t>(value), order, where);
  }

  T fetch_sub(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    return update(Update::kAdd, -static_cast<std::uint64_t>(value), order, where);
  }

  T fetch_or(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    return update(Update::kOr, model::to_bits(value), order, where);
  }

  T fetch_and(T value, Order order = Order::seq_cst, Where where = Where::current()) noexcept {
    return update(Update::kAnd, model::to_bits(value), order, where);
  }

  bool compare_exchange_weak(T& expected, T desired, Order success, Order failure,
                             Where where = Where::current()) noexcept {
    return compare_exchange(expected, desired, /*weak=*/true, success, failure, where);
  }

  bool compare_exchange_strong(T& expected, T desired, Order success, Order failure,
                               Where where = Where::current()) noexcept {
    return compare_exchange(expected, desired, /*weak=*/false, success, failure, where);
  }

  bool compare_exchange_weak(T& expected, T desired, Order order = Order::seq_cst,
                             Where where = Where::current()) noexcept {
    return compare_exchange_weak(expected, desired, order, on_failure(order), where);
  }

  bool compare_exchange_strong(T& expected, T desired, Order order = Order::seq_cst,
                               Where where = Where::current()) noexcept {
    return compare_exchange_strong(expected, desired, order, on_failure(order), where);
  }

  // What the kernel sees.
  [[nodiscard]] T latest() const noexcept { return value_; }

 private:
  static constexpr Order on_failure(Order order) {
    if (order == Order::release) return Order::relaxed;
    return order == Order::acq_rel ? Order::acquire : order;
  }

  [[nodiscard]] model::Cell cell() const { return {this, sizeof(*this), /*is_object=*/true}; }

  T update(Update how, std::uint64_t operand, Order order, Where where) {
    return model::from_bits<T>(model::update(cell(), how, operand, order, where));
  }

  bool compare_exchange(T& expected, T desired, bool weak, Order success, Order failure,
                        Where where) {
    std::uint64_t bits = model::to_bits(expected);
    const bool done = model::compare_exchange(cell(), bits, model::to_bits(desired), weak, success,
                                              failure, where);
    expected = model::from_bits<T>(bits);
    return done;
  }

  T value_;
};

template <typename T>
using HintAtomic = std::atomic<T>;

template <typename T>
class Plain {
 public:
  constexpr Plain() noexcept : Plain(T{}) {}
  constexpr Plain(T value) noexcept : value_(value) {
    if (!std::is_constant_evaluated()) model::construct(this);
  }
  Plain(const Plain& other) noexcept : Plain(other.get()) {}
  constexpr ~Plain() {
    if (!std::is_constant_evaluated()) model::destroy(this);
  }

  Plain& operator=(T value) noexcept {
    model::write_plain(this);
    value_ = value;
    return *this;
  }

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): a read, and then a write.
  Plain& operator=(const Plain& other) noexcept { return *this = other.get(); }

  operator T() const noexcept { return get(); }
  T operator->() const noexcept { return get(); }

 private:
  [[nodiscard]] T get() const {
    model::read_plain(this);
    return value_;
  }

  T value_;
};

template <typename T>
T load_in_scan(const Atomic<T>& word, std::memory_order order,
               model::Where where = model::Where::current()) noexcept {
  return word.load(order, where);
}

template <typename Word>
Word load_racy(const void* address, model::Where where = model::Where::current()) noexcept {
  const model::Cell cell{address, sizeof(Word), /*is_object=*/false};
  return model::from_bits<Word>(model::load(cell, std::memory_order_acquire, where));
}

template <typename Word>
void store_racy(void* address, Word value, model::Where where = model::Where::current()) noexcept {
  const model::Cell cell{address, sizeof(Word), /*is_object=*/false};
  model::store(cell, model::to_bits(value), std::memory_order_release, where);
}

// The model runs a thread's operations in program order, so it cannot miss this fence.
inline void compiler_fence() noexcept {}

void cpu_relax() noexcept;

inline bool is_single_threaded() noexcept { return false; }

inline std::uintptr_t thread_pointer() noexcept {
  return model::thread_pointers[model::current_thread];
}

}  // namespace parklot::internal

#define PARKLOT_INTERNAL_AT_LOAD(name)                                          \
  static void name();                                                           \
  static const bool name##_is_listed = ::parklot::model::call_at_load(&(name)); \
  static void name()

#endif  // PARKLOT_TESTS_MODEL_SEAM_H_
