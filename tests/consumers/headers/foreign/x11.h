// X11's macros, such as None, Status, Bool, Success and Always.
#ifndef PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_X11_H_
#define PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_X11_H_

#include <X11/X.h>
#include <X11/Xlib.h>
#include <X11/Xutil.h>

#endif  // PARKLOT_TESTS_CONSUMERS_HEADERS_FOREIGN_X11_H_
