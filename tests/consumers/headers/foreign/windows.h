// Windows' macros, such as min, max, near, far, small and interface.
#ifndef PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_WINDOWS_H_
#define PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_WINDOWS_H_

// MinGW's standard library defines this, but Microsoft's does not.
#undef NOMINMAX
#include <windows.h>

// In C++, MinGW's windows.h leaves out these three, which Microsoft's defines.
#ifndef min
#define min(a, b) (((a) < (b)) ? (a) : (b))
#define max(a, b) (((a) > (b)) ? (a) : (b))
#endif
#ifndef small
#define small char
#endif

#if !defined(near) || !defined(interface)
#error "windows.h has not defined its usual macros"
#endif

#endif  // PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_WINDOWS_H_
