// With nobody waiting, or nothing left to do, each of these must be one load. See one_load.py.
#include "parklot/primitives/std.h"

extern "C" {

void initialize();

void probe_notify_one(parklot::Condvar& condvar) { condvar.notify_one(); }
void probe_notify_all(parklot::Condvar& condvar) { condvar.notify_all(); }
void probe_any_notify_one(parklot::CondvarAny& condvar) { condvar.notify_one(); }
void probe_any_notify_all(parklot::CondvarAny& condvar) { condvar.notify_all(); }
void probe_call_once(parklot::Once& once) {
  once.call_once([] { initialize(); });
}
void probe_once_wait(parklot::Once& once) { once.wait(); }
}
