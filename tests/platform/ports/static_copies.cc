// DLLs that each have a static copy of parklot share one table, with each other and with the
// program's copy if it has one. The first argument says whether it should.
//
//   host with_copy|without_copy DLL DLL
#ifdef _WIN32

#include <windows.h>

#include <string_view>

#include "parklot/tests/process/linking/copy.h"
#include "parklot/tests/process/linking/sharing.h"
#include "parklot/tests/process/require.h"

namespace parklot::test {
namespace {

// Null if the module has no copy.
const Copy* copy_in(HMODULE module) {
  // By way of void*, since GCC warns of a cast between function types.
  auto* getter = reinterpret_cast<void*>(GetProcAddress(module, kCopyGetter));
  return getter == nullptr ? nullptr : reinterpret_cast<CopyGetter>(getter)();
}

class Dll {
 public:
  explicit Dll(const char* name) : name_(name) { load(); }

  [[nodiscard]] const Copy& copy() const { return *copy_in(module_); }

  void load() {
    module_ = LoadLibraryA(name_);
    require(module_ != nullptr && copy_in(module_) != nullptr, "to load a copy from", name_);
  }

  void unload() {
    require(FreeLibrary(module_) && GetModuleHandleA(name_) == nullptr, "to unload", name_);
  }

 private:
  const char* name_;
  HMODULE module_ = nullptr;
};

void require_all_sharing(const Dll& first, const Dll& second, const Copy* own) {
  require(&first.copy() != &second.copy(), "two modules, and not one twice");
  require_sharing(first.copy(), second.copy());
  if (own == nullptr) return;
  require_sharing(*own, first.copy());
  require_sharing(*own, second.copy());
}

// While `leaving` is away, a thread is parked through `staying`. It must find that thread when it
// comes back.
void reload_beside(Dll& leaving, const Dll& staying) {
  ParkedWaiter waiter(leaving.copy(), staying.copy());
  leaving.unload();
  require_working(staying.copy());
  leaving.load();
  require(waiter.is_woken_by(leaving.copy()), "the table to outlast a DLL");
}

void run(const char* first_name, const char* second_name, const Copy* own) {
  Dll first(first_name);
  Dll second(second_name);
  require_all_sharing(first, second, own);

  reload_beside(first, second);
  reload_beside(second, first);
  require_all_sharing(first, second, own);

  first.unload();
  second.unload();
  second.load();
  first.load();
  require_all_sharing(first, second, own);
}

}  // namespace
}  // namespace parklot::test

int main(int argc, char** argv) {
  using parklot::test::require;
  require(argc == 4, "three arguments");
  const parklot::test::Copy* own = parklot::test::copy_in(GetModuleHandleA(nullptr));
  require((own != nullptr) == (std::string_view(argv[1]) == "with_copy"), "a program", argv[1]);
  parklot::test::run(argv[2], argv[3], own);
}

#endif  // _WIN32
