// Another preload. It counts the calls that reach it, and prints the counts at exit.
#include <dlfcn.h>
#include <pthread.h>

#include <atomic>
#include <cstdio>

namespace {

template <typename... Arguments>
class Counted {
 public:
  constexpr explicit Counted(const char* name) : name_(name) {}
  Counted(const Counted&) = delete;
  Counted& operator=(const Counted&) = delete;
  ~Counted() { std::printf("%s %d\n", name_, calls_.load()); }

  int operator()(Arguments... arguments) {
    ++calls_;
    return reinterpret_cast<int (*)(Arguments...)>(dlsym(RTLD_NEXT, name_))(arguments...);
  }

 private:
  const char* name_;
  std::atomic<int> calls_ = 0;
};

constinit Counted<pthread_mutex_t*> locks("pthread_mutex_lock"), tries("pthread_mutex_trylock"),
    unlocks("pthread_mutex_unlock");
constinit Counted<pthread_cond_t*> signals("pthread_cond_signal");

}  // namespace

extern "C" {
int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept { return locks(mutex); }
int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept { return tries(mutex); }
int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept { return unlocks(mutex); }
int pthread_cond_signal(pthread_cond_t* condition) noexcept { return signals(condition); }
}
