// The name of a queue in the parking lot.
#ifndef PARKLOT_PARKING_KEY_H_
#define PARKLOT_PARKING_KEY_H_

#include <cstddef>
#include <cstdint>

#include "parklot/platform/internal/config.h"

namespace parklot {
namespace internal {

// Zero is the kind of a user's keys. The others are listed in internal/key_kinds.h.
enum class KeyKind : std::uint8_t;

}  // namespace internal

// An address, never dereferenced, and a kind. Any pointer converts to a key of the user's kind.
// Each of parklot's primitives has a kind of its own, so a late wake for a freed lock cannot reach
// whatever waits at that address next.
class Key {
 public:
  template <typename T>
  Key(T* address) noexcept  // NOLINT(google-explicit-constructor)
      : Key(address, internal::KeyKind{}) {}

  template <typename T>
  Key(T* address, internal::KeyKind kind) noexcept
      : address_(reinterpret_cast<std::uintptr_t>(address)), kind_(kind) {}

  constexpr Key(std::nullptr_t = nullptr) noexcept {}  // NOLINT(google-explicit-constructor)

  [[nodiscard]] const void* address() const noexcept {
    return reinterpret_cast<const void*>(address_);  // NOLINT(performance-no-int-to-ptr)
  }

  friend constexpr internal::KeyKind kind_of(Key key) noexcept { return key.kind_; }
  friend constexpr bool operator==(Key, Key) noexcept = default;

 private:
  std::uintptr_t address_ = 0;
  internal::KeyKind kind_{};
};

}  // namespace parklot

#endif  // PARKLOT_PARKING_KEY_H_
