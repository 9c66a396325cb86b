// Whether every signal of a condition variable must pass through the preload.
#ifndef PARKLOT_TOOLS_PRELOAD_SHARED_DIRECT_CALLS_H_
#define PARKLOT_TOOLS_PRELOAD_SHARED_DIRECT_CALLS_H_

namespace parklot::internal::preload {

// Code can get at glibc's own pthread_cond_signal by dlsym, by loading a library with RTLD_DEEPBIND
// or dlmopen, or through C11's cnd_signal. This is true if any loaded file names such a function.
// If none does, only glibc can load a file later, for a name service or a character set, and those
// are given no condition of the program's. So the answer holds for the life of the process.
//
// Standing in front of dlsym and dlopen would tell more exactly. But sanitizers and other preloads
// call those while nothing works yet, and both go by the address of their caller.
bool may_call_glibc_directly();

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_SHARED_DIRECT_CALLS_H_
