// What parklot does around a fork.
//
// The child has one of its parent's threads, and a copy of a table that all of them were using. It
// must forget the others, and do so before any thread of its own uses the table. A handler in the
// child is not enough, because other libraries' handlers may run first, take locks and even start
// threads. So:
//
//   1. Before the fork, the forking thread raises a count in the table. While that is raised, no
//      read of an RwLock takes a reader slot.
//   2. It turns the reads that it holds by a slot into counted ones. Every slot with an owner is
//      now another thread's, and a lock that the child constructs anew has no read left in the
//      table.
//   3. Whoever is about to use the table and finds the count raised asks whether this is still the
//      same process. If not, it repairs the table first: see notice_fork() in process_state.h.
//   4. The parent's handler lowers the count, and the child's repairs if nobody has yet.
//
// No lock is taken. The child discards the queues, so it does not matter what state they were in.
#ifndef PARKLOT_PARKING_FORK_HANDLERS_H_
#define PARKLOT_PARKING_FORK_HANDLERS_H_

#include "parklot/platform/config.h"

namespace parklot::internal {

// Registers the handlers of this copy of the library, if they are needed. Hidden, so that each copy
// registers its own code.
PARKLOT_INTERNAL_HIDDEN void watch_forks() noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_FORK_HANDLERS_H_
