// The store (../store_layout.h), as parklot-run reads it.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_STORE_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_STORE_H_

#include <sys/mman.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/store_layout.h"

namespace parklot::internal::preload {

struct Unmap {
  template <typename Contents>
  void operator()(Contents* contents) const {
    munmap(const_cast<std::remove_const_t<Contents>*>(contents), sizeof *contents);
  }
};

template <typename Contents>
using Mapped = std::unique_ptr<Contents, Unmap>;

class Store {
 public:
  // A new one, which others can reach for as long as this process lives. Ends the program if it
  // fails.
  static Store create();
  // Nothing, with errno set, if it has gone or may not be read.
  static std::optional<Store> open(const std::string& name);
  // That of another parklot-run, if this one runs under it.
  static std::optional<Store> open_outer();

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] int number() const { return file_.number(); }

  // Each is null if it cannot be mapped.
  [[nodiscard]] Mapped<StoreHeader> header() const { return map<StoreHeader>(0); }
  [[nodiscard]] Mapped<const Slot> slot(std::uint64_t number) const {
    return map<const Slot>(number);
  }

  // The numbers of the slots that have been written and not discarded, the oldest first.
  [[nodiscard]] std::vector<std::uint64_t> written_slots() const;
  // Whether any process still has that slot mapped for writing.
  [[nodiscard]] bool is_in_use(std::uint64_t number) const;
  // Frees its memory.
  void discard(std::uint64_t number) const;
  // Puts a copy in a new slot, which is in use until this object is destroyed.
  void add_copy_of(const Slot& slot) const;

 private:
  Store(std::string name, Descriptor file) : name_(std::move(name)), file_(std::move(file)) {}

  template <typename Contents>
  [[nodiscard]] Mapped<Contents> map(std::uint64_t slot) const {
    const int access = std::is_const_v<Contents> ? PROT_READ : PROT_READ | PROT_WRITE;
    void* place =
        mmap(nullptr, sizeof(Contents), access, MAP_SHARED, number(), offset_of_slot(slot));
    return Mapped<Contents>(place != MAP_FAILED ? static_cast<Contents*>(place) : nullptr);
  }

  std::string name_;
  Descriptor file_;
};

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_STORE_H_
