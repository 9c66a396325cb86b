// The program for a fully static link, which has no dynamic loader to ask about its modules.
#include "parklot/tests/linking/copy.h"
#include "parklot/tests/linking/sharing.h"

int main() {
  const parklot::test::Copy& copy = parklot::test::own_copy;
  if (copy.finish_early_use != nullptr) copy.finish_early_use(copy);
  parklot::test::require_working(copy);
}
