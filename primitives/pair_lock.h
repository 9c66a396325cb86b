// A value of any type whose readers never wait.
#ifndef PARKLOT_PRIMITIVES_PAIR_LOCK_H_
#define PARKLOT_PRIMITIVES_PAIR_LOCK_H_

#include <array>
#include <concepts>
#include <exception>
#include <functional>
#include <memory>
#include <utility>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/snapshot/pair_state.h"
#include "parklot/primitives/mutex.h"

namespace parklot {

// Holds two `T`. Readers use the active one while a writer changes the other, and publishing swaps
// their roles.
//
// Taking a read is wait-free, except that a reader may have to wake a parked writer, which takes a
// queue's lock for a moment: when its read ends, or if a write is published just as it begins.
//
// A writer waits for other writers, and for reads that began before the previous write was
// published. So a thread that writes while it holds a read deadlocks if any thread, itself
// included, has published since that read began.
//
//   parklot::PairLock<Config> config(load_config());
//
//   void reconnect() {
//     auto current = config.read();
//     connect(current->host, current->port);
//   }
//   void move_to(int port) {
//     config.update([&](Config& next) { next.port = port; });
//   }
//
// It must outlive every call on it, and every guard. In a forked child, a read lasts until its
// guard ends there, so a child that writes must construct anew a lock that other threads were
// reading.
template <typename T>
class PairLock {
 public:
  // A value that does not change while the guard lasts. A guard may move to another thread.
  class [[nodiscard]] ReadGuard {
   public:
    ReadGuard(ReadGuard&& other) noexcept
        : lock_(std::exchange(other.lock_, nullptr)), read_(other.read_) {}

    ReadGuard& operator=(ReadGuard&& other) noexcept {
      if (this != &other) {
        reset();
        lock_ = std::exchange(other.lock_, nullptr);
        read_ = other.read_;
      }
      return *this;
    }

    ~ReadGuard() { reset(); }

    // Ends the read early.
    void reset() noexcept {
      if (lock_ != nullptr) std::exchange(lock_, nullptr)->state_.end_read(read_);
    }

    const T& operator*() const noexcept { return *operator->(); }

    const T* operator->() const noexcept {
      if (internal::kDebug && lock_ == nullptr) {
        internal::fatal("access through an empty PairLock::ReadGuard");
      }
      return std::addressof(lock_->values_[read_.index]);
    }

    explicit operator bool() const noexcept { return lock_ != nullptr; }

   private:
    friend class PairLock;

    explicit ReadGuard(const PairLock* lock) noexcept
        : lock_(lock), read_(lock->state_.begin_read()) {}

    const PairLock* lock_;
    internal::PairState::Read read_;
  };

  // The inactive value, which is stale: it is what was active before the last write, or what an
  // abandoned write left. It is published when the guard ends, unless an exception ends it. It
  // cannot tell that pthread_cancel or pthread_exit is ending it, as update() can.
  class [[nodiscard]] WriteGuard {
   public:
    WriteGuard(WriteGuard&& other) noexcept : lock_(std::exchange(other.lock_, nullptr)) {}
    WriteGuard& operator=(WriteGuard&&) = delete;

    ~WriteGuard() {
      if (lock_ != nullptr && std::uncaught_exceptions() <= exceptions_) lock_->state_.publish();
      cancel();
    }

    // Ends the write now, and publishes nothing.
    void cancel() noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
      if (lock_ != nullptr) std::exchange(lock_, nullptr)->writers_.unlock();
    }

    T& operator*() const noexcept { return value(1); }
    T* operator->() const noexcept { return std::addressof(value(1)); }

    // What readers see meanwhile.
    [[nodiscard]] const T& active() const noexcept { return value(0); }

    // False after a failed try, a move or cancel().
    explicit operator bool() const noexcept { return lock_ != nullptr; }

   private:
    friend class PairLock;

    explicit WriteGuard(PairLock* locked) noexcept : lock_(locked) {}

    T& value(unsigned inactive) const noexcept {
      if (lock_ == nullptr) internal::fatal("access through an empty PairLock::WriteGuard");
      return lock_->values_[lock_->state_.active_index() ^ inactive];
    }

    PairLock* lock_;
    int exceptions_ = std::uncaught_exceptions();
  };

  constexpr PairLock()
    requires std::default_initializable<T>
      : values_() {}

  constexpr explicit PairLock(T value) : values_{{T(std::as_const(value)), std::move(value)}} {}
  constexpr PairLock(T active, T inactive) : values_{{std::move(active), std::move(inactive)}} {}
  PairLock(const PairLock&) = delete;
  PairLock& operator=(const PairLock&) = delete;

  ReadGuard read() const noexcept { return ReadGuard(this); }

  void store(T value) { *write() = std::move(value); }

  // Copies the active value, calls `change(T&)` on the copy, and publishes it.
  template <typename Change>
  void update(Change&& change) {
    WriteGuard guard = write();
    // A cancellation of the thread counts as no exception, and must publish nothing either.
    const int exceptions = std::exchange(guard.exceptions_, -1);
    *guard = guard.active();
    std::invoke(std::forward<Change>(change), *guard);
    guard.exceptions_ = exceptions;
  }

  WriteGuard write() noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    writers_.lock();
    state_.await_inactive_unread();
    return WriteGuard(this);
  }

  // The guard is empty if write() would wait.
  WriteGuard try_write() noexcept PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    WriteGuard guard(writers_.try_lock() ? this : nullptr);
    if (guard && !state_.inactive_is_unread()) guard.cancel();
    return guard;
  }

 private:
  mutable internal::PairState state_;
  Mutex writers_;
  std::array<T, 2> values_;
};

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_PAIR_LOCK_H_
