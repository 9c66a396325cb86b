// Contention on constinit objects, for the moments when little else of a program works.
#ifndef PARKLOT_TESTS_PROCESS_STATIC_LOCKS_H_
#define PARKLOT_TESTS_PROCESS_STATIC_LOCKS_H_

namespace parklot::test {

// Parks threads on each of the static locks, and then on every wait. Returns how many calls have
// completed, which shows that no constructor or destructor has reset the objects.
int contend_on_static_locks();

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_STATIC_LOCKS_H_
