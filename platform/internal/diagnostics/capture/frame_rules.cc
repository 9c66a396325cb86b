// The formats are those of the Linux Standard Base ("Exception Frames") and of DWARF 5, section
// 6.4. An index leads to a function's entry (FDE), which refers to one that it has in common with
// others (CIE). Each has a little program that builds the rules, instruction by instruction.
#include "parklot/platform/internal/diagnostics/capture/frame_rules.h"

#ifdef PARKLOT_INTERNAL_READS_FRAME_RULES

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstring>

#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// DWARF's numbers for the registers.
#ifdef __x86_64__
constexpr std::uint64_t kStackRegister = 7, kFrameRegister = 6, kReturnRegister = 16;
#else
constexpr std::uint64_t kStackRegister = 31, kFrameRegister = 29, kReturnRegister = 30;
#endif

struct Reader {
  template <typename Number>
  Number fixed() {
    Number value = 0;
    std::memcpy(&value, at, sizeof value);
    at += sizeof value;
    return value;
  }

  std::uint8_t byte() { return *at++; }

  // LEB128: seven bits to a byte, the lowest first.
  std::uint64_t number(bool is_signed = false) {
    std::uint64_t value = 0;
    unsigned shift = 0;
    do {
      value |= std::uint64_t{*at & 0x7FU} << shift % 64;
      shift += 7;
    } while ((byte() & 0x80) != 0);
    return is_signed && shift < 64 && (at[-1] & 0x40) != 0 ? value | UINT64_MAX << shift : value;
  }

  // Enough for an address or a size in any of the fixed-length encodings, but not its sign.
  std::uint64_t encoded(std::uint8_t encoding) {
    if ((encoding & 7) == 2) return fixed<std::uint16_t>();
    return (encoding & 7) == 3 ? fixed<std::uint32_t>() : fixed<std::uint64_t>();
  }

  // Passes a block that begins with its length, and returns a reader of that.
  Reader block(std::uint64_t length) {
    at += length;
    return {at - length, at};
  }

  const std::uint8_t* at;
  const std::uint8_t* end = nullptr;
};

Reader entry_at(const std::uint8_t* place) {
  Reader reader{place};
  return reader.block(reader.fixed<std::uint32_t>());
}

Rule::Base base_of(std::uint64_t reg) {
  if (reg == kStackRegister) return Rule::kStackPointer;
  return reg == kFrameRegister ? Rule::kFramePointer : Rule::kUnknown;
}

Rule rule(Rule::Base base, bool is_stored = false, std::uint64_t offset = 0) {
  return {base, static_cast<std::uint16_t>(is_stored), static_cast<std::int32_t>(offset)};
}

// Only a register plus an offset (DW_OP_breg), and the word at that (DW_OP_deref). They serve a
// function that realigns its stack, and the return from a signal handler.
Rule rule_from_expression(Reader code, bool is_stored) {
  const Rule::Base base = base_of(code.byte() - 0x70U);
  const std::uint64_t offset = code.number(true);
  const bool loads = !is_stored && code.at + 1 == code.end && code.byte() == 0x06;
  return rule(code.at == code.end ? base : Rule::kUnknown, is_stored || loads, offset);
}

class Interpreter {
 public:
  Interpreter(std::uint64_t code_unit, std::uint64_t data_unit, std::uint64_t target)
      : code_unit_(code_unit), data_unit_(data_unit), target_(target) {}

  // Runs up to the target, which is an offset in the function. False at an unknown operation.
  bool run(Reader program) {
    initial_ = rules_;
    while (program.at < program.end && place_ <= target_) {
      if (!step(program)) return false;
    }
    return true;
  }

  [[nodiscard]] const FrameRules& rules() const { return rules_; }

 private:
  void set(std::uint64_t reg, Rule value) {
    if (reg == kFrameRegister) rules_.frame_pointer = value;
    if (reg == kReturnRegister) rules_.return_address = value;
  }

  void restore(std::uint64_t reg) {
    set(reg, reg == kFrameRegister ? initial_.frame_pointer : initial_.return_address);
  }

  [[nodiscard]] Rule saved_at(std::uint64_t units) const {
    return rule(Rule::kCallersStackPointer, true, units * data_unit_);
  }

  // The comments give DWARF's names, without their "DW_CFA_".
  bool step(Reader& in) {
    const std::uint8_t code = in.byte();
    // In three operations, the low six bits are an operand.
    const std::uint8_t operation = code < 0x40 ? code : code & 0xC0;
    constexpr std::uint32_t kBeginWithRegister = 0x73'33E0;  // A bit for each code below 32.
    const bool names_register = code < 32 && (kBeginWithRegister >> code & 1) != 0;
    const std::uint64_t operand = names_register ? in.number() : code & 0x3FU;
    Rule& frame = rules_.stack_pointer;
    // clang-format off
    switch (operation) {
      case 0x40: place_ += code_unit_ * operand; break;                     // advance_loc
      case 0x02: place_ += code_unit_ * in.byte(); break;                   // advance_loc1
      case 0x03: place_ += code_unit_ * in.fixed<std::uint16_t>(); break;   // advance_loc2
      case 0x04: place_ += code_unit_ * in.fixed<std::uint32_t>(); break;   // advance_loc4
      case 0x80: case 0x05: set(operand, saved_at(in.number())); break;     // offset, _extended
      case 0x11: set(operand, saved_at(in.number(true))); break;            // offset_extended_sf
      case 0xC0: case 0x06: restore(operand); break;                        // restore, _extended
      case 0x07: set(operand, {Rule::kUnknown}); break;                     // undefined
      case 0x08: set(operand, {Rule::kUnchanged}); break;                   // same_value
      case 0x09: case 0x14: case 0x15:                                      // register, val_offset
        set(operand, {Rule::kUnknown}); in.number(); break;
      case 0x10: case 0x16:                                                 // expression, val_
        set(operand, rule_from_expression(in.block(in.number()), code == 0x10)); break;
      case 0x0C: frame = rule(base_of(operand), false, in.number()); break; // def_cfa
      case 0x0D: frame.base = base_of(operand); break;                      // def_cfa_register
      case 0x0E: frame = rule(frame.base, false, in.number()); break;       // def_cfa_offset
      case 0x0F: frame = rule_from_expression(in.block(in.number()), false); break;  // _expression
      case 0x0A:                                                            // remember_state
        if (depth_ == remembered_.size()) return false;
        remembered_[depth_++] = rules_; break;
      case 0x0B:                                                            // restore_state
        if (depth_ == 0) return false;
        rules_ = remembered_[--depth_]; break;
      case 0x2E: in.number(); break;                                        // GNU_args_size
      case 0x00: case 0x2D: break;                                          // nop, negate_ra_state
      default: return false;
    }
    // clang-format on
    return true;
  }

  std::uint64_t code_unit_, data_unit_, target_, place_ = 0;
  FrameRules rules_, initial_;
  std::array<FrameRules, 4> remembered_;
  std::size_t depth_ = 0;
};

std::optional<FrameRules> rules_in(Reader function, std::uint64_t offset) {
  const std::uint8_t* const link = function.at;
  Reader common = entry_at(link - function.fixed<std::uint32_t>());
  common.at += 5;  // Its id and its version.
  // Letters that say which optional fields follow. "z" says that they have a length.
  const char* letters = reinterpret_cast<const char*>(common.at);
  while (common.byte() != 0) {
  }
  if (letters[0] != 'z') return std::nullopt;
  const std::uint64_t code_unit = common.number();
  Interpreter interpreter(code_unit, common.number(true), offset);
  if (common.number() != kReturnRegister) return std::nullopt;
  std::uint8_t encoding = 0;
  for (Reader fields = common.block(common.number()); *++letters != '\0';) {
    if (*letters == 'R') encoding = fields.byte();
    if (*letters == 'L') fields.byte();
    if (*letters == 'P') fields.encoded(fields.byte());
  }

  function.encoded(encoding);  // Its start, which the index has given.
  if (offset >= function.encoded(encoding)) return std::nullopt;
  function.block(function.number());
  if (!interpreter.run(common) || !interpreter.run(function)) return std::nullopt;
  return interpreter.rules();
}

std::optional<FrameRules> read_rules(std::uintptr_t instruction, const std::uint8_t* index) {
  // The only form that linkers write: a sorted table of 32-bit distances from the index's start.
  struct Row {
    std::int32_t function;
    std::int32_t entry;
  };
  constexpr std::array<std::uint8_t, 4> kForm = {1, 0x1B, 0x03, 0x3B};
  if (index == nullptr || std::memcmp(index, kForm.data(), kForm.size()) != 0) return std::nullopt;
  const auto* rows = reinterpret_cast<const Row*>(index + 12);
  const auto place =
      static_cast<std::int64_t>(instruction - reinterpret_cast<std::uintptr_t>(index));
  const Row* later = std::partition_point(rows, rows + Reader{index + 8}.fixed<std::uint32_t>(),
                                          [place](Row row) { return row.function <= place; });
  if (later == rows) return std::nullopt;
  const Row row = later[-1];
  return rules_in(entry_at(index + row.entry), static_cast<std::uint64_t>(place - row.function));
}

// Rules that have been read before. Threads write an entry word by word, with no lock, so its last
// word is a checksum of its key and the other three. An entry that is torn, or another's, fails
// that.
using Words = std::array<std::uint64_t, 3>;
constinit std::array<std::array<std::atomic<std::uint64_t>, 4>, 1024> cache{};

std::uint64_t mixed(std::uint64_t hash, std::uint64_t word) {
  return (hash ^ hash >> 32 ^ word) * 0x9E3779B97F4A7C15;
}

std::uint64_t checksum(std::uint64_t key, Words words) {
  for (const std::uint64_t word : words) key = mixed(key, word);
  return key | 1;
}

}  // namespace

std::optional<FrameRules> frame_rules_at(std::uintptr_t instruction,
                                         const LoadedModule& file) noexcept {
  // Another file may be loaded at the same address later.
  const std::uint64_t key = mixed(file.module.fingerprint, instruction - file.module.bias);
  auto& entry = cache[(key >> 32) % cache.size()];
  Words words = {entry[0].load(kRelaxed), entry[1].load(kRelaxed), entry[2].load(kRelaxed)};
  if (entry[3].load(kRelaxed) == checksum(key, words)) return std::bit_cast<FrameRules>(words);
  const std::optional<FrameRules> rules = read_rules(instruction, file.unwind_index);
  if (!rules) return std::nullopt;
  words = std::bit_cast<Words>(*rules);
  for (std::size_t i = 0; i < words.size(); ++i) entry[i].store(words[i], kRelaxed);
  entry[3].store(checksum(key, words), kRelaxed);
  return rules;
}

}  // namespace parklot::internal

#endif
