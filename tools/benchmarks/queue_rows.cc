#include <cstdint>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tools/benchmarks/conda_peers.h"
#include "tools/benchmarks/queue_loops.h"
#include "tools/benchmarks/queue_peers.h"
#include "tools/benchmarks/rows.h"

namespace parklot::bench {
namespace {

template <template <template <typename> typename, typename> typename S,
          template <typename> typename Ours, typename T>
std::vector<Contender> sleeping_queues(const std::vector<Contender>& from_conda) {
  return joined({contender<S<Ours, T>>("parklot"), contender<S<StdQueue, T>>("std"),
                 contender<S<TbbQueue, T>>("tbb"), contender<S<MoodycamelQueue, T>>("moodycamel")},
                from_conda);
}

// The queue that only spins is a guest, and is left out where threads outnumber two: it would wait
// out whole time slices.
template <template <typename> typename Ours, typename T>
void add_streams(std::vector<Row>& rows, bool is_compact, bool pairs_only) {
  using Shape = std::pair<std::uint32_t, std::uint32_t>;
  std::vector<Shape> shapes = {{4, 4}, {1, 8}};
  if (!is_compact) shapes.insert(shapes.end(), {{8, 1}, {16, 16}});
  if (pairs_only) shapes = {{1, 1}};
  const std::vector<Contender>& from_conda =
      std::is_same_v<T, SmallItem> ? conda_peers().small_streams : conda_peers().large_streams;
  for (const auto& [producers, consumers] : shapes) {
    Row row{absl::StrCat(is_compact ? "compact/" : "queue/", sizeof(T), "B/", producers, ":",
                         consumers),
            {.threads = producers + consumers, .producers = producers},
            sleeping_queues<StreamSubject, Ours, T>(from_conda),
            {{producers == consumers ? 5 : 1.5}}};
    if (pairs_only) {
      row.contenders.push_back(contender<StreamSubject<SpinningQueue, T>>("atomic_queue"));
      row.guests = 1;
      row.goals = {{2.5}, {1, "atomic_queue"}};
    }
    if (is_compact) row.goals = {{1.1}};
    rows.push_back(std::move(row));
  }
}

}  // namespace

void add_queue_rows(std::vector<Row>& rows) {
  for (const bool pairs_only : {true, false}) {
    add_streams<FastQueue, SmallItem>(rows, false, pairs_only);
    if (pairs_only) add_streams<FastQueue, LargeItem>(rows, false, pairs_only);
    add_streams<CompactQueue, SmallItem>(rows, true, pairs_only);
  }
  rows.push_back(
      {"queue/round-trip",
       {.threads = 2},
       sleeping_queues<RoundTripSubject, FastQueue, SmallItem>(conda_peers().round_trips),
       {{1}}});
  rows.push_back(
      {"compact/round-trip",
       {.threads = 2},
       sleeping_queues<RoundTripSubject, CompactQueue, SmallItem>(conda_peers().round_trips),
       {{1}}});
}

}  // namespace parklot::bench
