// The soak's scenarios for the signals, BitMutex, SeqLock and PairLock.
#ifndef PARKLOT_TESTS_STRESS_SIGNAL_SCENARIOS_H_
#define PARKLOT_TESTS_STRESS_SIGNAL_SCENARIOS_H_

#include "parklot/tests/stress/round.h"

namespace parklot::soak {

void semaphore_pool(Round& round);
void latches_and_events(Round& round);
void event_relay(Round& round);
void barrier_phases(Round& round);
void bit_mutexes(Round& round);
void seq_lock_snapshots(Round& round);
void pair_lock_snapshots(Round& round);

}  // namespace parklot::soak

#endif  // PARKLOT_TESTS_STRESS_SIGNAL_SCENARIOS_H_
