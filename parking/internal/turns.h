// Taking turns: how threads that do little but take one lock stop fighting over its cache line.
//
// If a thread comes back for a lock sooner than a cache line can move between cores, two threads
// together do less than one would alone. It then pays for each to "step aside" whenever it finds
// the lock held. It stays away for a fixed time, and that is the other's "turn" to run many
// sections from its own cache. (The lost turns of patience.h are another matter.)
//
// Whether it pays depends on the program and on the distance between the cores, which can change at
// any time. A wrong guess either way costs from a third to a half of the throughput, and the times
// between waits do not tell the two cases apart. So the threads measure it, in a trial:
//
// 1. A thread that keeps finding the lock held begins a trial, and leads it. It makes the lock's
//    releases atomic (heat.h), because that path is out of line and can count. Every thread that
//    now finds the lock held begins to count its own releases.
// 2. For one turn's time the threads go on as before. Each learns its rate beside the others.
// 3. The leader steps aside. Another thread then has the lock to itself, and learns its rate alone.
// 4. When the leader is back, that thread compares its two rates. Only if it gains does it step
//    aside in return, which lets the leader make the same comparison.
//
// From then on a thread steps aside only if it seems to have had a turn: the time since it last
// found the lock held is of about that length. So the exchange ends when one thread pauses or does
// not gain. It also ends after a fixed number of turns, so that a new trial can notice a change of
// load.
//
// A trial that comes to nothing costs its leader one turn, and doubles the time until the next in
// that bucket. A thread that locks in short bursts is gone before step 3, and never steps aside.
//
// Turns are for two threads. If a third joins a trial, the lock has a throng instead (throng.h).
//
// All of this state is hints. A race on it can spoil a trial, and nothing else.
#ifndef PARKLOT_PARKING_INTERNAL_TURNS_H_
#define PARKLOT_PARKING_INTERNAL_TURNS_H_

#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/tuning.h"
#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

namespace parklot::internal {

// Whether the thread is in a trial or taking turns. Turns then go on at whichever lock it meets,
// since threads that share a few locks gain by them as much as those that share one.
inline bool is_engaged(const TurnHistory& own) noexcept {
  return own.turns_left != 0 || own.counted != nullptr;
}

// Call it at each "meeting", which is when a thread finds a lock held. It returns whether to ask
// should_step_aside(). That is true at one meeting in kMeetingsPerLook, when a trial may begin. It
// is also true while the thread is engaged, and while the lock is "crowded", which tells other
// threads that it has a trial, turns, a throng or a restraint.
inline bool note_meeting(const void* lock) noexcept {
  TurnHistory& own = this_thread_hints().turns;
  const auto count = static_cast<std::uint8_t>((own.meetings + 1) % tuning::kMeetingsPerLook);
  own.meetings = count;
  return count == 0 || is_engaged(own) || process_state().crowds[bucket_of(lock)] != Crowd::kNone;
}

// If it returns true, stay away from the lock for tuning::kSpin.
PARKLOT_INTERNAL_API bool should_step_aside(const void* lock, Nanos now) noexcept;

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_TURNS_H_
