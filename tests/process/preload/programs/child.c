// Two threads take turns, under each kind of lock. It is C, so that it can be built for musl and
// for an old glibc. With an argument it also has a data race and writes to freed memory, for a
// sanitizer to find.
#include <pthread.h>
#include <stdlib.h>

enum { kRounds = 5000 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static pthread_rwlock_t table = PTHREAD_RWLOCK_INITIALIZER;
static int turn, entries, has_bugs;
static volatile int unguarded;

static void* play(void* side) {
  if (has_bugs) ++unguarded;
  for (int round = 0; round < kRounds; ++round) {
    if (pthread_mutex_lock(&mutex) != 0) abort();
    while (turn % 2 != (side != NULL)) pthread_cond_wait(&changed, &mutex);
    ++turn;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
    if (pthread_rwlock_wrlock(&table) != 0) abort();
    ++entries;
    pthread_rwlock_unlock(&table);
  }
  return NULL;
}

#ifdef OWN_CALLOC
void* __libc_calloc(size_t count, size_t size);

void* calloc(size_t count, size_t size) {
  static pthread_mutex_t heap = PTHREAD_MUTEX_INITIALIZER;
  if (pthread_mutex_lock(&heap) != 0) abort();
  void* const memory = __libc_calloc(count, size);
  pthread_mutex_unlock(&heap);
  return memory;
}
#endif

#ifdef OWN_OPTIONS
const char* __asan_default_options(void) { return "detect_leaks=0"; }
#endif

int main(int argc, char** argv) {
  has_bugs = argc > 1;
  pthread_t one, other;
  if (pthread_create(&one, NULL, play, NULL) != 0 ||
      pthread_create(&other, NULL, play, argv) != 0) {
    return 1;
  }
  pthread_join(one, NULL);
  pthread_join(other, NULL);
  if (has_bugs) {
    volatile char* volatile freed = malloc(1);
    free((void*)freed);
    *freed = 1;
  }
  return turn == 2 * kRounds && entries == 2 * kRounds ? pthread_cond_destroy(&changed) : 1;
}
