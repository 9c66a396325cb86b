// Lets the headers of a libstdc++ that was built for glibc compile on top of musl's. The lane puts
// it before every file of the musl build, so that parklot sees musl and not glibc.
#ifndef PARKLOT_TESTS_PROCESS_LINKING_MUSL_PRELUDE_H_
#define PARKLOT_TESTS_PROCESS_LINKING_MUSL_PRELUDE_H_

#define __GLIBC_PREREQ(major, minor) 0
#include <bits/c++config.h>
#undef __GLIBC_PREREQ

// Functions that musl lacks.
#undef _GLIBCXX_USE_PTHREAD_COND_CLOCKWAIT
#undef _GLIBCXX_USE_PTHREAD_MUTEX_CLOCKLOCK
#undef _GLIBCXX_USE_PTHREAD_RWLOCK_CLOCKLOCK

// glibc's private names, which <locale> uses. Nothing in the test classifies a character.
#include <locale.h>
using __locale_t = locale_t;
enum { _ISupper, _ISlower, _ISalpha, _ISdigit, _ISxdigit, _ISspace };
enum { _ISprint, _ISgraph, _ISblank, _IScntrl, _ISpunct, _ISalnum };

#endif  // PARKLOT_TESTS_PROCESS_LINKING_MUSL_PRELUDE_H_
