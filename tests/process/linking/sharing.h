// The two things that go wrong when copies of parklot have a table each: a waiter is never woken,
// and a writer enters beside a reader. Each class sets one of them up, so that a test can load or
// unload a library before it looks at the outcome.
#ifndef PARKLOT_TESTS_PROCESS_LINKING_SHARING_H_
#define PARKLOT_TESTS_PROCESS_LINKING_SHARING_H_

#include <optional>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/thread.h"

namespace parklot::test {

// A Mutex that the calling thread has locked through `holder`, and a thread that is parked on it
// through `waiter`.
class ParkedWaiter {
 public:
  ParkedWaiter(const Copy& holder, const Copy& waiter);

  // Unlocks through `waker` and waits for the thread to get the lock. If `waker` cannot see the
  // thread, this says so on stderr and returns false, instead of hanging.
  [[nodiscard]] bool is_woken_by(const Copy& waker);

 private:
  struct Wait {
    ParkedWaiter* self;
    void operator()() const;
  };

  const Copy& waiter_;
  Lock mutex_;
  std::optional<Thread<Wait>> thread_;
};

// An RwLock that the calling thread is reading, by a read that is recorded in the table and not in
// the lock.
class SlotRead {
 public:
  explicit SlotRead(const Copy& reader);

  // Tries to write through `writer`, and ends the read. If the writer got in beside the reader,
  // this says so on stderr and returns false.
  [[nodiscard]] bool keeps_out(const Copy& writer);

 private:
  const Copy& reader_;
  Lock lock_;
};

// Makes both checks in both directions, and ends the program if any fails.
void require_sharing(const Copy& first, const Copy& second);

// The same for locks that only one copy uses.
inline void require_working(const Copy& copy) { require_sharing(copy, copy); }

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_LINKING_SHARING_H_
