// Why the simulator may be trusted: it must agree with what is known of real machines.
#ifndef PARKLOT_TESTS_SIMULATOR_CALIBRATION_H_
#define PARKLOT_TESTS_SIMULATOR_CALIBRATION_H_

#include <string>

#include "parklot/tests/simulator/verdicts.h"

namespace parklot::simulator {

// Compares with a file from `tools/bench --scaling --calibration`. Returns the largest error, as a
// share of the measured ratio.
double compare_with_measured(const std::string& path, Verdicts& verdicts);

// Compares the textbook locks with their published figures.
void compare_with_published(Verdicts& verdicts);

}  // namespace parklot::simulator

#endif  // PARKLOT_TESTS_SIMULATOR_CALIBRATION_H_
