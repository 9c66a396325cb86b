// AddressSanitizer's shared runtime stops a program if it is not the first library, for fear that
// an earlier one has taken over malloc. The preload has not, and passes all its calls on.
#include "parklot/platform/internal/config.h"
#include "parklot/tools/preload/names.h"

extern "C" PARKLOT_INTERNAL_API const char* __asan_default_options() {
  return parklot::internal::preload::kSanitizerOption;
}
