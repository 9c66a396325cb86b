// What the soak does to the rings.
#ifndef PARKLOT_TESTS_STRESS_RING_SCENARIOS_H_
#define PARKLOT_TESTS_STRESS_RING_SCENARIOS_H_

#include "parklot/tests/stress/round.h"

namespace parklot::soak {

void ring_buffer(Round& round);
void batches(Round& round);
void ring_queue(Round& round);
void compact_ring_queue(Round& round);

}  // namespace parklot::soak

#endif  // PARKLOT_TESTS_STRESS_RING_SCENARIOS_H_
