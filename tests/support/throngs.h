// Lets a test meet the rules of a throng (parking/internal/throng.h) on a machine of any size.
#ifndef PARKLOT_TESTS_SUPPORT_THRONGS_H_
#define PARKLOT_TESTS_SUPPORT_THRONGS_H_

#include <cstdint>

#include "parklot/parking/internal/process_state.h"
#include "parklot/parking/internal/waiting/spin.h"

namespace parklot::test {

// While one lives, parklot believes that the process has that many CPUs. Make and end it while no
// other thread is waiting.
class PretendedCpus {
 public:
  enum Count : std::uint8_t { kTwo, kMany };

  explicit PretendedCpus(Count count) {
    forget_throngs();
    state_.cpus.next_check = INT64_MAX;
    state_.cpus.are_many = count == kMany;
    if (state_.cpus.pauses_per_poll == 0) state_.cpus.pauses_per_poll = 1;
  }
  PretendedCpus(const PretendedCpus&) = delete;
  PretendedCpus& operator=(const PretendedCpus&) = delete;

  ~PretendedCpus() {
    forget_throngs();
    state_.cpus.next_check = 0;
    internal::stay_away(0);  // It asks the system again.
  }

  // They last for as long as this object.
  void give_every_lock_a_throng() {
    for (auto& crowd : state_.crowds) crowd = internal::Crowd::kThrong;
    for (auto& bucket : state_.buckets) bucket.trials.crowded_until = INT64_MAX;
  }

 private:
  void forget_throngs() {
    for (auto& crowd : state_.crowds) crowd = internal::Crowd::kNone;
    for (auto& bucket : state_.buckets) {
      bucket.trials.crowded_until = 0;
      bucket.last_booking = 0;
      bucket.is_stalled = false;
    }
  }

  internal::ProcessState& state_ = internal::process_state();
};

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_THRONGS_H_
