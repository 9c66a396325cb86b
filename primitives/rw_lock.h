// A one-word reader-writer lock whose readers scale.
#ifndef PARKLOT_PRIMITIVES_RW_LOCK_H_
#define PARKLOT_PRIMITIVES_RW_LOCK_H_

#include "parklot/parking/deadline.h"
#include "parklot/parking/internal/diagnostics/hooks/lock_events.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/thread_annotations.h"
#include "parklot/primitives/internal/rw/word.h"

namespace parklot {

// Has the interface of std::shared_timed_mutex, and a third mode. An upgrader reads beside other
// readers, but excludes writers and other upgraders, so it can become a writer without letting go.
//
// Once reads overlap, lock_shared() stops writing to the lock, so readers on different cores do not
// slow each other. Neither side starves: a writer that waits for readers stops new ones, and a
// reader that keeps losing is let in ahead of the next writer.
//
// Reads may nest, a reader may wait for another thread's read, and a read may end on any thread. A
// writer that cannot get in lets new readers past it from time to time, so such reads are
// delayed but never stuck. Like a Mutex, an RwLock needs no construction or destruction, and may be
// freed as soon as its last user has unlocked it.
//
//   parklot::RwLock lock;
//
//   Route find(Address address) {
//     std::shared_lock reading(lock);
//     return routes.at(address);
//   }
class PARKLOT_CAPABILITY("mutex") RwLock {
  using Word = internal::RwWord;
  using Mode = internal::HoldMode;

 public:
  // So that `lock.~shared_mutex()`, and that name in a derived class, work as the standard's do.
  using shared_mutex = RwLock;

  constexpr RwLock() noexcept = default;
  RwLock(const RwLock&) = delete;
  RwLock& operator=(const RwLock&) = delete;

  // ---- Exclusive

  void lock() noexcept PARKLOT_ACQUIRE() {
    internal::events::before_lock(word_.key());
    word_.write();
    internal::events::after_lock(word_.key());
  }

  [[nodiscard]] bool try_lock() noexcept PARKLOT_TRY_ACQUIRE(true) {
    return note_write(word_.try_write());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_for(const Span& timeout) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return note_write(word_.try_write() || word_.write_until(Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_until(const Time& deadline) noexcept PARKLOT_TRY_ACQUIRE(true) {
    return note_write(word_.try_write() || word_.write_until(Deadline::at(deadline)));
  }

  // It also ends a read. The standard leaves that undefined, but glibc has one unlock for both
  // modes, and programs rely on it. While any thread holds the upgrade lock, that use aborts,
  // because the caller might be that thread.
  void unlock() noexcept PARKLOT_RELEASE() {
    if (!is_locked_exclusive()) [[unlikely]] {
      return unlock_a_read();
    }
    internal::events::before_unlock(word_.key());
    word_.end_write();
    internal::events::after_unlock();
  }

  // Unlocks, and admits the parked readers and the first parked writer or upgrader, so that nobody
  // can get in ahead of them. Readers stay behind a real-time writer of higher priority.
  void unlock_fair() noexcept PARKLOT_RELEASE() {
    check_exclusive();
    internal::events::before_unlock(word_.key());
    word_.pass_gate(Word::kWriter, 0);
    internal::events::after_unlock();
  }

  // ---- Shared

  void lock_shared() noexcept PARKLOT_ACQUIRE_SHARED() {
    internal::events::before_lock(word_.key(), Mode::kShared);
    word_.read();
    internal::events::after_lock(word_.key(), Mode::kShared);
  }

  [[nodiscard]] bool try_lock_shared() noexcept PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_shared_for(const Span& timeout) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read() || word_.enter(Word::kToRead, Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_shared_until(const Time& deadline) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read() || word_.enter(Word::kToRead, Deadline::at(deadline)));
  }

  // Never waits while any thread reads, even behind a waiting writer. It spares a nested read the
  // delay that lock_shared() may have, but a stream of such reads can hold a writer off.
  void lock_shared_recursive() noexcept PARKLOT_ACQUIRE_SHARED() {
    internal::events::check_order(word_.key());
    note_read(word_.try_read_again() || word_.enter(Word::kToRead, Deadline::never()));
  }

  [[nodiscard]] bool try_lock_shared_recursive() noexcept PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read_again());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_shared_recursive_for(const Span& timeout) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read_again() ||
                     word_.enter(Word::kToRead, Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_shared_recursive_until(const Time& deadline) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_read(word_.try_read_again() || word_.enter(Word::kToRead, Deadline::at(deadline)));
  }

  void unlock_shared() noexcept PARKLOT_RELEASE_SHARED() {
    internal::events::before_unlock(word_.key(), Mode::kShared);
    word_.end_read();
    internal::events::after_unlock();
  }

  // ---- Upgrade. Holding it, or waiting for it, blocks no reader.

  void lock_upgrade() noexcept PARKLOT_ACQUIRE_SHARED() {
    internal::events::before_lock(word_.key(), Mode::kUpgrade);
    if (!word_.try_enter(Word::kToUpgrade)) word_.enter(Word::kToUpgrade, Deadline::never());
    internal::events::after_lock(word_.key(), Mode::kUpgrade);
  }

  [[nodiscard]] bool try_lock_upgrade() noexcept PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_upgrader(word_.try_enter(Word::kToUpgrade));
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_lock_upgrade_for(const Span& timeout) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_upgrader(word_.try_enter(Word::kToUpgrade) ||
                         word_.enter(Word::kToUpgrade, Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_lock_upgrade_until(const Time& deadline) noexcept
      PARKLOT_TRY_ACQUIRE_SHARED(true) {
    return note_upgrader(word_.try_enter(Word::kToUpgrade) ||
                         word_.enter(Word::kToUpgrade, Deadline::at(deadline)));
  }

  void unlock_upgrade() noexcept PARKLOT_RELEASE_SHARED() {
    internal::events::before_unlock(word_.key(), Mode::kUpgrade);
    word_.leave_gate(Word::kUpgrader, 0);
    internal::events::after_unlock();
  }

  // ---- Changes of mode. No writer gets in between.

  // Stops new readers, and waits for those inside.
  void unlock_upgrade_and_lock() noexcept PARKLOT_RELEASE_SHARED() PARKLOT_ACQUIRE() {
    note_upgrade(word_.upgrade_until(Deadline::never()));
  }

  // If these fail, the caller is still the upgrader. Clang's analysis cannot express them.
  [[nodiscard]] bool try_unlock_upgrade_and_lock() noexcept {
    return note_upgrade(word_.try_upgrade());
  }

  template <internal::Duration Span>
  [[nodiscard]] bool try_unlock_upgrade_and_lock_for(const Span& timeout) noexcept {
    return note_upgrade(word_.try_upgrade() || word_.upgrade_until(Deadline::after(timeout)));
  }

  template <internal::TimePoint Time>
  [[nodiscard]] bool try_unlock_upgrade_and_lock_until(const Time& deadline) noexcept {
    return note_upgrade(word_.try_upgrade() || word_.upgrade_until(Deadline::at(deadline)));
  }

  void unlock_upgrade_and_lock_shared() noexcept PARKLOT_REQUIRES_SHARED(this) {
    internal::events::before_unlock(word_.key(), Mode::kUpgrade);
    note_read(true);
    word_.leave_gate(Word::kUpgrader, Word::kReader);
  }

  void unlock_and_lock_upgrade() noexcept PARKLOT_RELEASE() PARKLOT_ACQUIRE_SHARED() {
    downgrade(Word::kUpgrader);
  }

  void unlock_and_lock_shared() noexcept PARKLOT_RELEASE() PARKLOT_ACQUIRE_SHARED() {
    downgrade(Word::kReader);
  }

  // ---- For assertions: the answers may be out of date at once.

  [[nodiscard]] bool is_locked() const noexcept {
    return (word_.peek() & Word::kGate) != 0 || word_.has_readers();
  }

  // A writer that is still waiting for readers does not count.
  [[nodiscard]] bool is_locked_exclusive() const noexcept { return Word::is_written(word_.peek()); }

  // These end the program unless the lock is held: exclusively for the first, and in any mode for
  // the second. Only a checked build can tell by which thread.
  void assert_held() const noexcept PARKLOT_ASSERT_CAPABILITY(this) {
    internal::events::assert_held(
        word_.key(), is_locked_exclusive(),
        "assert_held on an RwLock that this thread does not hold exclusively");
  }

  void assert_read_held() const noexcept PARKLOT_ASSERT_SHARED_CAPABILITY(this) {
    constexpr const char* kMessage = "assert_read_held on an RwLock that this thread does not hold";
    // A read may have been moved to this thread, which nothing records.
    if (!word_.has_readers()) internal::events::assert_held(word_.key(), is_locked(), kMessage);
  }

  // There is no OS object behind it, so its handle is its own address.
  using native_handle_type = RwLock*;
  native_handle_type native_handle() noexcept { return this; }

 private:
  friend class internal::RwLockSteps;

  void check_exclusive() const noexcept {
    if (!is_locked_exclusive()) internal::fatal(Word::kWrongMode);
  }

  PARKLOT_INTERNAL_COLD PARKLOT_INTERNAL_NOINLINE void unlock_a_read() noexcept
      PARKLOT_NO_THREAD_SAFETY_ANALYSIS {
    // The caller may be the upgrader, and must not end another thread's read.
    if ((word_.peek() & Word::kUpgrader) != 0) internal::fatal(Word::kWrongMode);
    unlock_shared();
  }

  void downgrade(Word::Word kept) noexcept {
    check_exclusive();
    internal::events::before_unlock(word_.key());
    note(true, kept == Word::kReader ? Mode::kShared : Mode::kUpgrade);
    word_.leave_gate(Word::kWriter, kept);
  }

  // These report a lock that has been taken, and return their argument.
  bool note(bool locked, Mode mode) noexcept {
    return internal::events::after_try_lock(word_.key(), locked, mode);
  }
  bool note_write(bool locked) noexcept { return note(locked, Mode::kExclusive); }
  bool note_read(bool locked) noexcept { return note(locked, Mode::kShared); }
  bool note_upgrader(bool locked) noexcept { return note(locked, Mode::kUpgrade); }
  bool note_upgrade(bool upgraded) noexcept {
    if (upgraded) internal::events::before_unlock(word_.key(), Mode::kUpgrade);
    return note_write(upgraded);
  }

  Word word_;
};

static_assert(sizeof(RwLock) == sizeof(void*));

}  // namespace parklot

#endif  // PARKLOT_PRIMITIVES_RW_LOCK_H_
