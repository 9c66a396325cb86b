// The release that these headers belong to.
//
// A program written against one release compiles and works with every later one. That is a promise
// about source code only: the layout of types may change, so all code in one program must be
// compiled against the same version. To use something that a later release added, test for it:
//
//   #if PARKLOT_VERSION >= 1002000  // 1.2.0
//
// CMakeLists.txt and MODULE.bazel repeat the number, and tools/release refuses if they differ.
#ifndef PARKLOT_PLATFORM_VERSION_H_
#define PARKLOT_PLATFORM_VERSION_H_

#include "parklot/platform/internal/config.h"

#define PARKLOT_VERSION_MAJOR 0
#define PARKLOT_VERSION_MINOR 2
#define PARKLOT_VERSION_PATCH 0

#define PARKLOT_VERSION \
  (PARKLOT_VERSION_MAJOR * 1000000 + PARKLOT_VERSION_MINOR * 1000 + PARKLOT_VERSION_PATCH)

// Two steps, so that the arguments are expanded before they are quoted.
#define PARKLOT_INTERNAL_QUOTE_VERSION(x, y, z) #x "." #y "." #z
#define PARKLOT_INTERNAL_SPELL_VERSION(x, y, z) PARKLOT_INTERNAL_QUOTE_VERSION(x, y, z)

// A string literal such as "1.2.0".
#define PARKLOT_VERSION_STRING                                                 \
  PARKLOT_INTERNAL_SPELL_VERSION(PARKLOT_VERSION_MAJOR, PARKLOT_VERSION_MINOR, \
                                 PARKLOT_VERSION_PATCH)

#endif  // PARKLOT_PLATFORM_VERSION_H_
