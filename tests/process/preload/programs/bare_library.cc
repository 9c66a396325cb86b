// A library for `ld -shared` alone. Its references then have no version, and on x86-64 lead to the
// condition variable of before 2003.
#include <pthread.h>

#include <cerrno>
#include <ctime>

int main() {
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  pthread_cond_t condition;
  const timespec past = {1, 0};
  pthread_cond_init(&condition, nullptr);
  pthread_mutex_lock(&mutex);
  const int result = pthread_cond_timedwait(&condition, &mutex, &past);
  pthread_cond_signal(&condition);
  pthread_cond_broadcast(&condition);
  pthread_mutex_unlock(&mutex);
  return result == ETIMEDOUT ? pthread_cond_destroy(&condition) : 1;
}
