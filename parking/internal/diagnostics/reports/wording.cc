#include "parklot/parking/internal/diagnostics/reports/wording.h"

#include <algorithm>
#include <cstddef>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"

namespace parklot::internal {
namespace {

// The length of a part at the start of `text` whose brackets and spaces belong to the name.
std::size_t literal_length(std::string_view text) {
  for (const std::string_view part :
       {"(anonymous namespace)", "operator()", "operator->", "operator<=>", "operator<<",
        "operator<", "operator>>", "operator>", "operator "}) {
    if (text.starts_with(part)) return part.size();
  }
  return 0;
}

}  // namespace

std::string bare_name(std::string_view demangled) {
  std::string name;
  int depth = 0;
  for (std::string_view rest = demangled; !rest.empty();) {
    const char before = rest.size() == demangled.size() ? ' ' : rest.data()[-1];
    const bool is_in_word =
        before == '_' || absl::ascii_isalnum(static_cast<unsigned char>(before));
    if (const std::size_t length = is_in_word ? 0 : literal_length(rest); length != 0) {
      if (depth == 0) name += rest.substr(0, length);
      rest.remove_prefix(length);
      continue;
    }
    const char next = rest.front();
    rest.remove_prefix(1);
    if (next == '<' || next == '(') {
      if (depth++ == 0 && next == '<') name += "<>";
    } else if (next == '>' || next == ')') {
      depth = std::max(depth - 1, 0);
    } else if (depth == 0 && next != ' ') {
      name += next;
    } else if (depth == 0 && before == ')' && !name.empty() && name != "decltype") {
      // Qualifiers or a note such as "[clone .cold]" follow the parameters, and then perhaps the
      // name of something local. The brackets of decltype(auto) end a return type instead.
      rest.remove_prefix(std::min(rest.find("::"), rest.size()));
    } else if (depth == 0 && !rest.starts_with('<')) {
      name.clear();  // That was the return type.
    }
  }
  return absl::StrReplaceAll(name, {{"[abi:cxx11]", ""}});
}

bool is_standard_library(std::string_view function) {
  return function.starts_with("std::") || function.starts_with("__gthread") ||
         function.starts_with("__glibcxx");
}

std::string with_offset(std::string_view name, std::uint64_t offset) {
  return std::string(name) + (offset == 0 ? "" : absl::StrFormat("+%#x", offset));
}

std::string as_text(std::string_view name, std::string_view special) {
  std::string text;
  for (const char byte : name) {
    const auto code = static_cast<unsigned char>(byte);
    if (absl::ascii_iscntrl(code) || special.find(byte) != std::string_view::npos) {
      absl::StrAppendFormat(&text, "\\x%02x", code);
    } else {
      text += byte;
    }
  }
  return text;
}

}  // namespace parklot::internal
