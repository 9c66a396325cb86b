#include "parklot/platform/internal/diagnostics/symbols.h"

#ifdef PARKLOT_INTERNAL_LIBDW

#include <cxxabi.h>
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <map>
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

// ---- Debug information

const char* text_in(Dwarf_Die& entry, unsigned name) {
  Dwarf_Attribute attribute;
  const char* text = dwarf_formstring(dwarf_attr_integrate(&entry, name, &attribute));
  return text != nullptr ? text : "";
}

Dwarf_Word number_in(Dwarf_Die& entry, unsigned name) {
  Dwarf_Attribute attribute;
  Dwarf_Word number = 0;
  dwarf_formudata(dwarf_attr(&entry, name, &attribute), &number);
  return number;
}

std::string name_of(Dwarf_Die& function) {
  const char* linked = text_in(function, DW_AT_linkage_name);
  return *linked != '\0' ? demangled(linked) : text_in(function, DW_AT_name);
}

std::string path_in(Dwarf_Die& unit, const char* file) {
  return file == nullptr ? ""
                         : (std::filesystem::path(text_in(unit, DW_AT_comp_dir)) / file).string();
}

// The function, and then each that was inlined at that address, outermost first.
std::vector<Dwarf_Die> with_inlined(Dwarf_Die scope, Dwarf_Addr address) {
  std::vector<Dwarf_Die> functions = {scope};
  for (bool exists = dwarf_child(&scope, &scope) == 0; exists;) {
    const bool has_it = dwarf_haspc(&scope, address) > 0;
    if (has_it && dwarf_tag(&scope) == DW_TAG_inlined_subroutine) functions.push_back(scope);
    exists = (has_it ? dwarf_child(&scope, &scope) : dwarf_siblingof(&scope, &scope)) == 0;
  }
  return functions;
}

std::vector<SourceLine> lines_in(Dwarf_Die& unit, Dwarf_Die function, Dwarf_Addr address) {
  Dwarf_Line* const row = dwarf_getsrc_die(&unit, address);
  Dwarf_Files* files = nullptr;
  if (row == nullptr || dwarf_getsrcfiles(&unit, &files, nullptr) != 0) return {};
  const char* file = dwarf_linesrc(row, nullptr, nullptr);
  int line = 0;
  dwarf_lineno(row, &line);
  std::vector<SourceLine> lines;
  for (std::vector<Dwarf_Die> chain = with_inlined(function, address); !chain.empty();
       chain.pop_back()) {
    lines.push_back({name_of(chain.back()), path_in(unit, file), line});
    file = dwarf_filesrc(files, narrow<std::size_t>(number_in(chain.back(), DW_AT_call_file)),
                         nullptr, nullptr);
    line = static_cast<int>(number_in(chain.back(), DW_AT_call_line));
  }
  return lines;
}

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
    module = dwfl_report_elf(session.get(), "", "", descriptor, 0, true);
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

  // libdw's own searches need an index that Clang does not write, and miss its namespaces.
  std::vector<Dwarf_Die>& functions_in(Dwarf_Die& unit) {
    const auto [entry, is_new] = functions.try_emplace(dwarf_dieoffset(&unit));
    const auto add = [](Dwarf_Die* function, void* list) -> int {
      static_cast<std::vector<Dwarf_Die>*>(list)->push_back(*function);
      return DWARF_CB_OK;
    };
    if (is_new) dwarf_getfuncs(&unit, add, &entry->second, 0);
    return entry->second;
  }

  std::unique_ptr<Dwfl, void (*)(Dwfl*)> session{dwfl_begin(&kCallbacks), dwfl_end};
  Dwfl_Module* module = nullptr;
  std::vector<Symbol> symbols;
  std::map<Dwarf_Off, std::vector<Dwarf_Die>> functions;  // Those of each unit that has been read.
};

Symbols::Symbols(int descriptor) : descriptor_(descriptor) {}

Symbols::~Symbols() {
  if (descriptor_ >= 0) close(descriptor_);
}

std::optional<Symbols::Found> Symbols::at(std::uint64_t address) {
  if (table_ == nullptr) table_ = std::make_unique<Table>(descriptor_);
  const auto later =
      std::ranges::upper_bound(table_->symbols, address, {}, &Table::Symbol::address);
  if (later == table_->symbols.begin() || address - later[-1].address >= later[-1].size) return {};
  return Found{demangled(later[-1].name), address - later[-1].address};
}

std::vector<SourceLine> Symbols::lines_at(std::uint64_t address) {
  // The symbol's name is fuller than the entry's, and a file without one has been stripped.
  const std::optional<Found> symbol = at(address);
  if (!symbol) return {};
  Dwarf_Addr bias = 0;
  for (Dwarf_Die* unit = nullptr;
       (unit = dwfl_module_nextcu(table_->module, unit, &bias)) != nullptr;) {
    if (dwarf_haspc(unit, address - bias) <= 0) continue;
    for (Dwarf_Die& function : table_->functions_in(*unit)) {
      // The entry of a function that the linker has discarded says that it begins at zero.
      Dwarf_Addr start = 1;
      dwarf_lowpc(&function, &start);
      if (start == 0 || dwarf_haspc(&function, address - bias) <= 0) continue;
      std::vector<SourceLine> lines = lines_in(*unit, function, address - bias);
      if (!lines.empty()) lines.back().function = symbol->name;
      return lines;
    }
  }
  return {};
}

std::string own_function_at(const void* /*code*/) { return {}; }

}  // namespace parklot::internal

#endif
