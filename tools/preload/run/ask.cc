#include "parklot/tools/preload/run/ask.h"

#include <cerrno>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <memory>
#include <optional>
#include <sstream>
#include <string>
#include <system_error>
#include <utility>

#include "parklot/tools/preload/run/messages.h"
#include "parklot/tools/preload/run/process_profile.h"
#include "parklot/tools/preload/run/profile_file.h"
#include "parklot/tools/preload/run/store.h"

namespace parklot::internal::preload {
namespace {

namespace fs = std::filesystem;

std::string in_words(pid_t process) { return "process " + std::to_string(process); }

struct MappedSlot {
  std::string store;
  std::uint64_t number = 0;  // Zero in a launcher, which maps only the header.
};

// A line of the maps is "RANGE ACCESS OFFSET DEVICE INODE PATH".
std::optional<MappedSlot> slot_in(std::istream& maps) {
  std::optional<MappedSlot> found;
  for (std::string line; std::getline(maps, line);) {
    std::string other;
    std::string path;
    std::uint64_t offset = 0;
    std::istringstream(line) >> other >> other >> std::hex >> offset >> other >> other >> path;
    if (!path.starts_with(std::string(kMemfdPrefix) + std::string(kStorePrefix))) continue;
    // A launcher may itself run under another, and then has a slot too.
    if (!found || offset == 0) found = {path.substr(kMemfdPrefix.size()), offset / kSlotSize};
  }
  return found;
}

MappedSlot find_slot(pid_t process) {
  std::error_code error;
  fs::directory_iterator thread("/proc/" + std::to_string(process) + "/task", error);
  if (error) fail("there is no " + in_words(process));
  // A first thread that has ended has empty maps.
  for (; !error && thread != fs::directory_iterator(); thread.increment(error)) {
    std::ifstream maps(thread->path() / "maps");
    if (!maps && errno == EACCES) fail("cannot ask " + in_words(process) + ": " + last_error());
    if (maps.peek() == EOF) continue;
    if (std::optional<MappedSlot> slot = slot_in(maps)) return *std::move(slot);
    break;
  }
  fail(in_words(process) + " is not listening: it was not started with parklot-run --listen");
}

// The latest, since it may have called exec.
Mapped<const Slot> slot_of_first_process(const Store& store) {
  const Mapped<StoreHeader> header = store.header();
  Mapped<const Slot> latest;
  for (const std::uint64_t number : store.written_slots()) {
    Mapped<const Slot> slot = store.slot(number);
    if (header && slot && slot->process == header->first_process) latest = std::move(slot);
  }
  return latest;
}

ProcessProfile profile_of(pid_t process) {
  const MappedSlot place = find_slot(process);
  const std::optional<Store> store = Store::open(place.store);
  if (!store) fail("cannot read the records of " + in_words(process) + ": " + last_error());
  Mapped<const Slot> slot =
      place.number != 0 ? store->slot(place.number) : slot_of_first_process(*store);
  if (slot == nullptr || slot->process == 0) {
    fail(in_words(process) + " has no records: its program is starting, or runs without parklot");
  }
  return {std::move(slot), std::make_shared<ModuleFiles>()};
}

}  // namespace

void ask(const Request& request) {
  ProcessProfile process = profile_of(request.asked);
  if (!request.has_files()) {
    const std::string report = process.text_of(kLocks);
    print(!report.empty() ? report : process.no_waits());
  }
  const ProfileFiles files = open_files(request);
  for (const Profile profile : {kWaiters, kHolders, kLocks, kPprof}) {
    const std::optional<ProfileFile>& file = files[profile];
    if (file && !file->replace_contents(process.text_of(profile))) fail(file->last_failure());
  }
}

}  // namespace parklot::internal::preload
