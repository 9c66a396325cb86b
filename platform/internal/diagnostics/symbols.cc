#include "parklot/platform/internal/diagnostics/symbols.h"

#ifdef PARKLOT_INTERNAL_LIBDW

#include <cxxabi.h>
#include <elfutils/libdwfl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <string_view>
#include <utility>
#include <vector>

namespace parklot::internal {
namespace {

std::string demangled(const char* name) {
  // A short C name, such as "m", would be taken for a type.
  if (!std::string_view(name).starts_with("_Z")) return name;
  const std::unique_ptr<char, void (*)(void*)> text(
      abi::__cxa_demangle(name, nullptr, nullptr, nullptr), std::free);
  return text != nullptr ? text.get() : name;
}

// libdw's own search for a file of debug information may go to the network.
int find_no_other_file(Dwfl_Module*, void**, const char*, Dwarf_Addr, const char*, const char*,
                       GElf_Word, char**) {
  return -1;
}

constexpr Dwfl_Callbacks kCallbacks = {nullptr, find_no_other_file, nullptr, nullptr};

}  // namespace

// Sorted, because libdw's own look-up reads the whole table each time.
struct Symbols::Table {
  struct Symbol {
    std::uint64_t address;
    std::uint64_t size;
    const char* name;
  };

  // libdw takes over the descriptor if it can read the file.
  explicit Table(int& descriptor) {
    if (descriptor < 0 || session == nullptr) return;
    Dwfl_Module* const module = dwfl_report_elf(session.get(), "", "", descriptor, 0, true);
    if (module == nullptr) return;
    descriptor = -1;
    dwfl_report_end(session.get(), nullptr, nullptr);
    for (int i = 0, count = dwfl_module_getsymtab(module); i < count; ++i) {
      GElf_Sym symbol{};
      GElf_Addr address = 0;
      const char* name =
          dwfl_module_getsym_info(module, i, &symbol, &address, nullptr, nullptr, nullptr);
      const int type = GELF_ST_TYPE(symbol.st_info);
      if (name != nullptr && (type == STT_FUNC || type == STT_OBJECT) &&
          symbol.st_shndx != SHN_UNDEF && symbol.st_size != 0) {
        symbols.push_back({address, symbol.st_size, name});
      }
    }
    std::ranges::sort(symbols, {}, [](const Symbol& s) { return std::pair(s.address, s.size); });
  }

  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session{dwfl_begin(&kCallbacks), dwfl_end};
  std::vector<Symbol> symbols;
};

Symbols::~Symbols() {
  if (descriptor_ >= 0) close(descriptor_);
}

std::optional<Symbols::Found> Symbols::at(std::uint64_t address) {
  if (table_ == nullptr) table_ = std::make_unique<Table>(descriptor_);
  const auto later = std::ranges::upper_bound(table_->symbols, address, {}, &Table::Symbol::address);
  if (later == table_->symbols.begin() || address - later[-1].address >= later[-1].size) return {};
  return Found{demangled(later[-1].name), address - later[-1].address};
}

std::string own_function_at(const void* /*code*/) { return {}; }

}  // namespace parklot::internal

#else

#ifdef __linux__
#include <unistd.h>
#endif

#include <array>
#include <atomic>

#include "absl/debugging/symbolize.h"

namespace parklot::internal {

struct Symbols::Table {};

// Abseil keeps files open, and would later seek in those of a daemon that has reused their numbers.
// It closes them when it is asked about an address that is in none, and that it does not remember.
Symbols::~Symbols() {
  static constinit std::atomic<std::uintptr_t> count = 0;
  own_function_at(reinterpret_cast<const void*>(1 + count++ % 0xFFFF));
#ifdef __linux__
  if (descriptor_ >= 0) close(descriptor_);
#endif
}

// NOLINTNEXTLINE(readability-convert-member-functions-to-static)
std::optional<Symbols::Found> Symbols::at(std::uint64_t /*address*/) { return {}; }

std::string own_function_at(const void* code) {
  std::array<char, 512> name{};
  return absl::Symbolize(code, name.data(), static_cast<int>(name.size())) ? name.data() : "";
}

}  // namespace parklot::internal

#endif

parklot::internal::Symbols::Symbols(int descriptor) : descriptor_(descriptor) {}
