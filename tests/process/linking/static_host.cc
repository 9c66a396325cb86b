// The program for a fully static link, which has no dynamic loader to ask about its modules.
#include "parklot/platform/internal/sharing/process_block.h"
#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/sharing.h"
#include "parklot/tests/process/require.h"

int main() {
  const parklot::test::Copy& copy = parklot::test::own_copy;
  if (copy.finish_early_use != nullptr) copy.finish_early_use(copy);
  parklot::test::require_working(copy);
  // Some linkers leave out the segment that says where a static program was loaded.
  parklot::test::require(parklot::internal::is_in_program(&copy), "parklot to locate the program");
}
