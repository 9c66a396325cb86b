// The soak's scenarios for conditions, atomic_wait, select and the guards that change mode.
#ifndef PARKLOT_TESTS_STRESS_AWAIT_SCENARIOS_H_
#define PARKLOT_TESTS_STRESS_AWAIT_SCENARIOS_H_

#include "parklot/tests/stress/round.h"

namespace parklot::soak {

void watched_pool(Round& round);
void atomic_relay(Round& round);
void selects(Round& round);
void guards_together(Round& round);

}  // namespace parklot::soak

#endif  // PARKLOT_TESTS_STRESS_AWAIT_SCENARIOS_H_
