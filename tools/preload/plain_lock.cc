#include "parklot/tools/preload/plain_lock.h"

#include <cstring>

#include "parklot/tools/preload/next.h"

namespace parklot::internal::preload {
namespace {

// How glibc describes a field of its own to debuggers.
struct Field {
  std::uint32_t bits;
  std::uint32_t count;
  std::uint32_t offset;
};

// Whether take_plain() leaves a mutex of this kind as glibc's lock does. It does not if glibc has
// been told to elide its locks, for example.
bool locks_like_glibc(int kind, std::ptrdiff_t place_of_id) {
  pthread_mutex_t glibcs = PTHREAD_MUTEX_INITIALIZER;
  glibcs.__data.__kind = kind;
  pthread_mutex_t ours = glibcs;
  take_plain(&ours, place_of_id);
  next::mutex_lock(&glibcs);
  const bool is_alike = std::memcmp(ours.__size, glibcs.__size, sizeof ours) == 0;
  next::mutex_unlock(&glibcs);
  return is_alike;
}

// After the constructor of next.cc.
[[gnu::constructor(102)]] void find_place_of_id() {
  if (!is_next_to_glibc) return;
  const auto* const id =
      static_cast<const Field*>(find_next("_thread_db_pthread_tid", Version::kAny));
  // Not the program's pthread_self, which may be its own and return something else.
  void* const find_self = find_next("pthread_self", Version::kAny);
  if (!are_in_glibc({id, find_self})) return;
  const pthread_t self = reinterpret_cast<pthread_t (*)()>(find_self)();
  const auto place = static_cast<std::ptrdiff_t>(self + id->offset - thread_pointer());
  if (locks_like_glibc(PTHREAD_MUTEX_NORMAL, place) &&
      locks_like_glibc(PTHREAD_MUTEX_ADAPTIVE_NP, place)) {
    known_place_of_id = place;
  }
}

}  // namespace
}  // namespace parklot::internal::preload
