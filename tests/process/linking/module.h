// Finds or loads the copy of parklot that a command-line argument names:
//
//   own            the one in this program
//   linked:PATH    the one in a library that the program was linked with
//   FLAGS:PATH     the one in a plugin, which is loaded now
//
// FLAGS is `local`, `global`, `deepbind` or `namespace` (a new one, by dlmopen). Symbols are bound
// at once, unless `,lazy` follows.
#ifndef PARKLOT_TESTS_PROCESS_LINKING_MODULE_H_
#define PARKLOT_TESTS_PROCESS_LINKING_MODULE_H_

#include "parklot/tests/process/linking/copy.h"

namespace parklot::test {

struct Module {
  void* handle = nullptr;  // Null for the program.
  const Copy* copy = nullptr;
};

Module load(const char* name);

// Closes a plugin, and requires that it has left the address space.
void unload(const Module& module);

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_PROCESS_LINKING_MODULE_H_
