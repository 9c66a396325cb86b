// The least that a program can do with a lock.
#include "parklot/primitives/mutex.h"

int main() {
  parklot::Mutex mutex;
  mutex.lock();
  mutex.unlock();
}
