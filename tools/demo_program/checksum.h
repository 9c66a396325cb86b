// Reduces the work of a run to one number that does not depend on the schedule.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_CHECKSUM_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_CHECKSUM_H_

#include <cstdint>
#include <string_view>

namespace demo {

// The value that the cache, the pipeline and the table compute for a word: its FNV-1a hash.
inline std::uint64_t fingerprint(std::string_view word) {
  std::uint64_t hash = 0xcbf2'9ce4'8422'2325;
  for (const char c : word) hash = (hash ^ static_cast<unsigned char>(c)) * 0x100'0000'01b3;
  return hash;
}

// A checksum is the sum of these terms, so any thread may add them in any order. The weight makes
// it change if two positions swap values, and is odd so that no bit of the value is lost.
inline std::uint64_t checksum_term(std::uint64_t position, std::uint64_t value) {
  return (2 * position + 1) * value;
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_CHECKSUM_H_
