// Draws the numbers of a random load.
#ifndef PARKLOT_TOOLS_BENCHMARKS_DRAW_H_
#define PARKLOT_TOOLS_BENCHMARKS_DRAW_H_

#include <cmath>
#include <cstdint>
#include <random>

namespace parklot::bench {

// A number from `least` to `most`, with each doubling between them equally likely. It uses no
// standard distribution, because only the engine's output is the same in every standard library.
inline std::uint32_t draw(std::mt19937& engine, double least, double most) {
  const double fraction = static_cast<double>(engine()) / std::mt19937::max();
  return static_cast<std::uint32_t>(std::lround(least * std::pow(most / least, fraction)));
}

}  // namespace parklot::bench

#endif  // PARKLOT_TOOLS_BENCHMARKS_DRAW_H_
