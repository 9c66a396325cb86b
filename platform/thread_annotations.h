// Attributes for Clang's -Wthread-safety; other compilers see nothing. Abseil's ABSL_GUARDED_BY and
// its relatives work on parklot's locks too. Its header is not used here because older releases
// also define unprefixed macros.
//
//   parklot::Mutex mutex;
//   int balance PARKLOT_GUARDED_BY(mutex);
#ifndef PARKLOT_PLATFORM_THREAD_ANNOTATIONS_H_
#define PARKLOT_PLATFORM_THREAD_ANNOTATIONS_H_

#include "parklot/platform/internal/config.h"

#ifdef __clang__
#define PARKLOT_INTERNAL_ANALYSIS(attribute) __attribute__((attribute))
#else
#define PARKLOT_INTERNAL_ANALYSIS(attribute)
#endif

#define PARKLOT_CAPABILITY(name) PARKLOT_INTERNAL_ANALYSIS(capability(name))
#define PARKLOT_SCOPED_CAPABILITY PARKLOT_INTERNAL_ANALYSIS(scoped_lockable)
#define PARKLOT_GUARDED_BY(lock) PARKLOT_INTERNAL_ANALYSIS(guarded_by(lock))
#define PARKLOT_REQUIRES(...) PARKLOT_INTERNAL_ANALYSIS(requires_capability(__VA_ARGS__))
#define PARKLOT_ACQUIRE(...) PARKLOT_INTERNAL_ANALYSIS(acquire_capability(__VA_ARGS__))
#define PARKLOT_TRY_ACQUIRE(...) PARKLOT_INTERNAL_ANALYSIS(try_acquire_capability(__VA_ARGS__))
#define PARKLOT_RELEASE(...) PARKLOT_INTERNAL_ANALYSIS(release_capability(__VA_ARGS__))
#define PARKLOT_REQUIRES_SHARED(...) \
  PARKLOT_INTERNAL_ANALYSIS(requires_shared_capability(__VA_ARGS__))
#define PARKLOT_ACQUIRE_SHARED(...) \
  PARKLOT_INTERNAL_ANALYSIS(acquire_shared_capability(__VA_ARGS__))
#define PARKLOT_TRY_ACQUIRE_SHARED(...) \
  PARKLOT_INTERNAL_ANALYSIS(try_acquire_shared_capability(__VA_ARGS__))
#define PARKLOT_RELEASE_SHARED(...) \
  PARKLOT_INTERNAL_ANALYSIS(release_shared_capability(__VA_ARGS__))
#define PARKLOT_EXCLUDES(...) PARKLOT_INTERNAL_ANALYSIS(locks_excluded(__VA_ARGS__))
#define PARKLOT_ASSERT_CAPABILITY(...) PARKLOT_INTERNAL_ANALYSIS(assert_capability(__VA_ARGS__))
#define PARKLOT_ASSERT_SHARED_CAPABILITY(...) \
  PARKLOT_INTERNAL_ANALYSIS(assert_shared_capability(__VA_ARGS__))
#define PARKLOT_NO_THREAD_SAFETY_ANALYSIS PARKLOT_INTERNAL_ANALYSIS(no_thread_safety_analysis)

#endif  // PARKLOT_PLATFORM_THREAD_ANNOTATIONS_H_
