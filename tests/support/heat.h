// What tests need to know about a Mutex's heat flag (parking/internal/fence/heat.h).
#ifndef PARKLOT_TESTS_SUPPORT_HEAT_H_
#define PARKLOT_TESTS_SUPPORT_HEAT_H_

#include <cstdint>
#include <mutex>

#include "parklot/parking/internal/fence/state.h"
#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/waiting/tuning.h"
#include "parklot/primitives/mutex.h"
#include "parklot/tests/support/threads.h"

namespace parklot::test {

inline internal::Heat heat_of(const Mutex& mutex) {
  return internal::fence_state().heat[internal::bucket_of(&mutex)];
}

// The count of pins, with the marks that heat.cc keeps in its top bits.
inline std::uint32_t pins_on(const Mutex& mutex) {
  return internal::fence_state().pins[internal::bucket_of(&mutex)];
}

// Locks and unlocks the mutex until its flag is in that state.
inline void use_until(Mutex& mutex, internal::Heat heat, const char* file = __builtin_FILE(),
                      int line = __builtin_LINE()) {
  const auto use = [&] {
    for (std::uint32_t i = 0; i < internal::tuning::kReleasesPerCooling; ++i) {
      const std::lock_guard guard(mutex);
    }
    return heat_of(mutex) == heat;
  };
  await(use, file, line);
}

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_HEAT_H_
