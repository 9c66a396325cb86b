// How addresses and threads are spread over tables.
#ifndef PARKLOT_PARKING_INTERNAL_LOT_HASH_H_
#define PARKLOT_PARKING_INTERNAL_LOT_HASH_H_

#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// A hash of `width` bits. It is on the unlock path, hence one 32-bit multiplication.
inline std::uint32_t hash_of_address(const void* address, unsigned width) noexcept {
  const auto bits = narrow<std::uint32_t>(reinterpret_cast<std::uintptr_t>(address));
  return (bits * 0x9E3779B1U) >> (32 - width);
}

// Spreads thread pointers evenly. They are a stack's size apart, and for some sizes a single
// multiplication gives most of them the same top bits.
inline std::uint32_t hash_of_thread(std::uintptr_t thread) noexcept {
  std::uint64_t bits = thread;
  bits *= 0x9E3779B97F4A7C15;
  bits ^= bits >> 32;
  return static_cast<std::uint32_t>(bits * 0xD6E8FEB86659FD93 >> 32);
}

// A model checker shrinks the table, so that locks share buckets and flags.
#ifdef PARKLOT_INTERNAL_BUCKET_BITS
inline constexpr unsigned kBucketBits = PARKLOT_INTERNAL_BUCKET_BITS;
#else
inline constexpr unsigned kBucketBits = 10;
#endif
inline constexpr std::uint32_t kBuckets = 1U << kBucketBits;

// The index of an address's bucket, and of its entry in the other tables of that size.
inline std::uint32_t bucket_of(const void* address) noexcept {
  return hash_of_address(address, kBucketBits);
}

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_LOT_HASH_H_
