// Given an argument, it forbids itself the CPU's counter and then runs itself again without one.
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

int main(int count, char** arguments) {
  if (count == 1) return 0;
  if (prctl(PR_SET_TSC, PR_TSC_SIGSEGV) != 0) {
    puts("Skipped: this system has no PR_SET_TSC");
    return 0;
  }
  execl(arguments[0], arguments[0], (char*)NULL);
  return 1;
}
