// Fails unless this program's libraries would get the lock function from the program itself. It
// never names that function to the linker, which must keep the preload all the same.
#include <dlfcn.h>

int main() {
  static char own;
  Dl_info lock;
  Dl_info program;
  dladdr(dlsym(RTLD_DEFAULT, "pthread_mutex_lock"), &lock);
  dladdr(&own, &program);
  return lock.dli_fbase == program.dli_fbase ? 0 : 1;
}
