// A condition wait that polls before it sleeps.
//
// glibc's wait cannot be made to poll, and its state is too private to join. So one waiter of a
// condition may first sit in a *seat* of ours, with its mutex unlocked, and poll there. The
// pthread_cond_t meanwhile is a valid one without that waiter. A signal goes to the seat if that is
// taken, and otherwise to glibc, so it wakes one thread either way. A thread takes a seat only if
// no other is waiting, or if it seems to have just woken the only one. So it rarely overtakes any.
//
// If no signal comes, the waiter goes on into glibc's wait, and no signal may be lost on the way.
// So it gives glibc an error-checking mutex that lies in the seat, the *door*, in place of its own.
// glibc unlocks that once it has counted the waiter. A signaller that finds the waiter on its way
// waits for the door to open, and then signals through glibc.
//
// Any thread may be suspended for good, so a signaller waits for about a millisecond at most:
//
// - If the door stays shut, it changes the door's owner, and then broadcasts. Either glibc has
//   counted the waiter by then, or it has yet to unlock the door, which fails and ends the wait.
// - If a seated waiter does not take its signal while others wait in glibc, it signals those too.
//
// Only then, after a thread has stood still for that long, can a signal wake more than one thread.
//
// A waiter may destroy the condition as soon as it returns. So a signaller that lets the seated
// waiter go and has still to call glibc puts a *mark* on the seat, while that waiter is still
// there, and removes it after the call. It does so in the two cases above, and for a broadcast to
// both the seat and glibc. Marks are counted, and until the last is gone the seat stays with its
// condition and pthread_cond_destroy waits. A wake that only goes through glibc sets no mark, so a
// signaller that is suspended there holds up no more than it would without the preload.
//
// A signal that went to glibc directly would miss the seat. So nobody takes one in a process where
// that can happen (direct_calls.h), or for a condition that is shared between processes.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_H_

#include <pthread.h>

#include <ctime>
#include <optional>

#include "absl/functional/function_ref.h"
#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {

namespace next {

inline constinit Next<pthread_cond_t*> cond_signal("pthread_cond_signal", Version::kNewCondition),
    cond_broadcast("pthread_cond_broadcast", Version::kNewCondition),
    cond_destroy("pthread_cond_destroy", Version::kNewCondition);
inline constinit Next<pthread_cond_t*, pthread_mutex_t*> cond_wait("pthread_cond_wait",
                                                                   Version::kNewCondition);
inline constinit Next<pthread_cond_t*, pthread_mutex_t*, Time> cond_timedwait(
    "pthread_cond_timedwait", Version::kNewCondition);
inline constinit Next<pthread_cond_t*, pthread_mutex_t*, clockid_t, Time> cond_clockwait(
    "pthread_cond_clockwait");

}  // namespace next

// Makes the program's own call, but with this mutex.
using GlibcsWait = absl::FunctionRef<int(pthread_mutex_t*)>;

// The result of the whole wait, or nothing if it has not begun and is left to glibc.
std::optional<int> wait_in_seat(pthread_cond_t* condition, pthread_mutex_t* mutex, GlibcsWait wait);

// Each returns what the pthread function of its name does.
int signal_condition(pthread_cond_t* condition);
int broadcast_condition(pthread_cond_t* condition);
int destroy_condition(pthread_cond_t* condition);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_CONDITION_H_
