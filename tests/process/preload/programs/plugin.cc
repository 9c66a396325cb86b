// For plugin_host.cc. With RTLD_DEEPBIND its calls go straight to glibc.
#include "parklot/tests/process/preload/posix.h"

extern "C" void play_in_plugin(parklot::test::Rally& rally, int rounds) { rally.play(1, rounds); }
