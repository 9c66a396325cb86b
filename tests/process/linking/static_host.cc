// The program for a fully static link, which has no dynamic loader to ask about its modules.
#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/sharing.h"
#include "parklot/tests/process/require.h"

// The lane can also be run on a release that lacks it.
#if __has_include("parklot/platform/internal/process_block.h")
#include "parklot/platform/internal/process_block.h"
#define PARKLOT_TEST_HAS_PROCESS_BLOCK
#endif

int main() {
  const parklot::test::Copy& copy = parklot::test::own_copy;
  if (copy.finish_early_use != nullptr) copy.finish_early_use(copy);
  parklot::test::require_working(copy);
#ifdef PARKLOT_TEST_HAS_PROCESS_BLOCK
  // Some linkers leave out the segment that says where a static program was loaded.
  parklot::test::require(parklot::internal::is_in_program(&copy), "parklot to locate the program");
#endif
}
