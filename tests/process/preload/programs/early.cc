// A program whose malloc and mmap take mutexes, and which uses threads before any constructor has
// run. The preload must find glibc's functions then, without either.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstddef>

#include "parklot/tests/process/preload/posix.h"

namespace {

using parklot::test::lock;
using parklot::test::unlock;

pthread_mutex_t heap = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
pthread_mutex_t pages = PTHREAD_MUTEX_INITIALIZER;

template <typename Call>
auto under(pthread_mutex_t& mutex, Call call) {
  lock(mutex);
  const auto result = call();
  unlock(mutex);
  return result;
}

void use_threads(int /*argc*/, char** /*argv*/, char** /*environment*/) {
  munmap(mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1);
  constinit static parklot::test::Tickets tickets;
  const parklot::test::Thread taker([] {
    for (int ticket = 0; ticket < 1'000; ++ticket) tickets.take();
  });
  for (int ticket = 0; ticket < 1'000; ++ticket) tickets.add(1);
}

[[gnu::used, gnu::section(".preinit_array")]] void (*const kFirst)(int, char**,
                                                                   char**) = use_threads;

}  // namespace

extern "C" {

void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);

void* malloc(std::size_t size) noexcept {
  return under(heap, [&] { return __libc_malloc(size); });
}

void* calloc(std::size_t count, std::size_t size) noexcept {
  return under(heap, [&] { return __libc_calloc(count, size); });
}

void* mmap(void* wish, std::size_t size, int access, int flags, int file, off_t offset) noexcept {
  return under(pages, [&] {
    return reinterpret_cast<void*>(syscall(SYS_mmap, wish, size, access, flags, file, offset));
  });
}

}  // extern "C"

int main(int argc, char** argv, char** environment) { use_threads(argc, argv, environment); }
