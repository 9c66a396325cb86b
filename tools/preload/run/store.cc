#include "parklot/tools/preload/run/store.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdlib>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_format.h"
#include "parklot/tools/preload/names.h"
#include "parklot/tools/preload/profile/open_store.h"
#include "parklot/tools/preload/run/helper.h"
#include "parklot/tools/preload/run/messages.h"

namespace parklot::internal::preload {
namespace {

[[noreturn]] void fail_to_create() { fail("cannot make room for the profiles: " + last_error()); }

// No number is used twice, so there are as many as a file can hold. The limit on the size of a file
// holds for a memfd too.
std::uint64_t count_slots() {
  const std::uint64_t slots =
      std::min<std::uint64_t>(raise_limit(RLIMIT_FSIZE), std::uint64_t{1} << 62) / kSlotSize;
  if (slots < 2) fail("cannot profile under so low a limit on the size of a file; see ulimit -f");
  return slots;
}

}  // namespace

Store Store::create() {
  std::array<std::uint64_t, 3> random{};
  if (getrandom(random.data(), sizeof random, 0) != sizeof random) fail_to_create();
  // The name has the number that the descriptor is about to get.
  const int next = Descriptor(dup(STDERR_FILENO)).number();
  const std::string name =
      absl::StrFormat("%s%016x%016x%016x/proc/%s/fd/%d", std::string(kStorePrefix), random[0],
                      random[1], random[2], own_id_in_proc(), next);
  Store store(name, Descriptor(memfd_create(name.c_str(), MFD_CLOEXEC | MFD_ALLOW_SEALING)));
  const std::uint64_t slots = count_slots();
  // If one process could shrink it, the others would get SIGBUS.
  if (!store.file_ || ftruncate(store.number(), offset_of_slot(slots)) != 0 ||
      fcntl(store.number(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL) != 0) {
    fail_to_create();
  }
  const Mapped<StoreHeader> header = store.header();
  if (header == nullptr) fail_to_create();
  header->slots = slots;
  return store;
}

std::optional<Store> Store::open(const std::string& name) {
  const std::string path = name.substr(std::min(name.size(), kPathInName));
  std::error_code error;
  const std::string target = std::filesystem::read_symlink(path, error);
  if (!name.starts_with(kStorePrefix) || !target.starts_with(std::string(kMemfdPrefix) + name)) {
    errno = error ? error.value() : ENOENT;
    return std::nullopt;
  }
  Descriptor file(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!file) return std::nullopt;
  return Store(name, std::move(file));
}

std::optional<Store> Store::open_outer() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): the collector, which has threads, sets no variable.
  const char* const name = std::getenv(kStoreVariable);
  Descriptor file(name != nullptr ? open_store(name) : -1);
  if (!file) return std::nullopt;
  return Store(name, std::move(file));
}

std::vector<std::uint64_t> Store::written_slots() const {
  std::vector<std::uint64_t> numbers;
  for (std::uint64_t next = 1;; next = numbers.back() + 1) {
    const off_t data = lseek(number(), offset_of_slot(next), SEEK_DATA);
    if (data < 0) return numbers;
    numbers.push_back(static_cast<std::uint64_t>(data) / kSlotSize);
  }
}

bool Store::is_in_use(std::uint64_t number) const {
  struct flock lock = lock_on_slot(number);
  return fcntl(file_.number(), F_OFD_GETLK, &lock) != 0 || lock.l_type != F_UNLCK;
}

void Store::discard(std::uint64_t number) const {
  fallocate(file_.number(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset_of_slot(number),
            kSlotSize);
}

void Store::add_copy_of(const Slot& slot) const {
  const std::uint64_t claimed = claim_slot(number());
  const Mapped<Slot> copy = claimed != 0 ? map<Slot>(claimed) : nullptr;
  if (copy == nullptr) return;
  // Most of it is zeroes, whose pages must stay unwritten. `process`, the first field, is written
  // last, since it tells the collector that the slot is ready.
  const auto* from = reinterpret_cast<const char*>(&slot);
  for (std::size_t i = sizeof slot.process; i < sizeof slot; ++i) {
    if (from[i] != 0) reinterpret_cast<char*>(copy.get())[i] = from[i];
  }
  copy->process = slot.process.load();
}

}  // namespace parklot::internal::preload
