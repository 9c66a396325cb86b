#include "parklot/tools/preload/run/harvest.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <optional>
#include <thread>
#include <vector>

#include "parklot/tools/preload/run/descriptor.h"
#include "parklot/tools/preload/run/messages.h"

namespace parklot::internal::preload {
namespace {

constexpr std::size_t kLocksReported = 5;

void report(const std::string& text) {
  if (!text.empty()) write_all(STDERR_FILENO, "parklot-run: " + text);
}

}  // namespace

bool Harvest::sweep(bool takes_all) {
  std::vector<std::uint64_t> ended;
  for (const std::uint64_t number : store_->written_slots()) {
    // First, so that whatever is read of a slot that is out of use is final.
    const bool is_in_use = store_->is_in_use(number);
    if (!known_.contains(number)) {
      Mapped<const Slot> slot = store_->slot(number);
      if (slot == nullptr || slot->process == 0) continue;
      known_.try_emplace(number, std::move(slot), modules_);
    }
    known_.at(number).open_files();
    if (is_in_use && !takes_all) continue;
    write(known_.at(number));
    store_->discard(number);  // At once, since reading it has filled all its pages.
    ended.push_back(number);
  }
  // Only now, so that processes that end together share what has been read of their files.
  for (const std::uint64_t number : ended) known_.erase(number);
  if (has_first_ended_ && is_pprof_stale_) write_pprof();
  return !known_.empty();
}

bool Harvest::sweep_after_first(bool ends_all) {
  // A child that it forked just before its end has its slot for a moment longer. One that can get
  // no slot of its own keeps it, and it is then written when that child ends.
  const auto is_firsts = [this](const auto& entry) { return entry.second.id() == first_; };
  for (int tries = 0; sweep() && std::ranges::any_of(known_, is_firsts) && tries < 200; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  has_first_ended_ = true;
  const bool is_any_left = sweep(ends_all);
  if (reports_ && !has_first_waited_) report(first_has_no_waits_);
  return is_any_left;
}

void Harvest::write(ProcessProfile& process) {
  if (process.id() == first_) {
    first_has_no_waits_ = process.no_waits();
    has_first_waited_ |= process.has_records();
  }
  if (!process.has_records()) return;
  // A process has only one slot, so an outer parklot-run would not hear of it otherwise.
  if (const std::optional<Store> outer = Store::open_outer()) outer->add_copy_of(process.slot());
  for (const Profile profile : {kWaiters, kHolders, kLocks}) {
    if (const auto& file = files_[profile]) check(profile, file->append(process.text_of(profile)));
  }
  if (files_[kPprof]) {
    process.add_to(pprof_);
    is_pprof_stale_ = true;
  }
  if (reports_) report(process.worst_locks(kLocksReported));
}

// That format cannot be added to, so the file is replaced each time. One that cannot be emptied is
// written only once. And a daemon that ends late must not replace the profile of a later run.
void Harvest::write_pprof() {
  is_pprof_stale_ = false;
  std::optional<ProfileFile>& file = files_[kPprof];
  if (!file) return;
  if (!pprof_revision_.empty() && file->revision() != pprof_revision_) {
    say("adds no more to " + file->name() + ", which something else has written since");
    file.reset();
    return;
  }
  check(kPprof, file->replace_contents(pprof_.bytes()));
  if (file && file->can_be_emptied()) {
    pprof_revision_ = file->revision();
  } else {
    file.reset();
  }
}

void Harvest::check(Profile profile, bool is_written) {
  std::optional<ProfileFile>& file = files_[profile];
  if (is_written || !file) return;
  say(file->last_failure());
  file.reset();
}

void Harvest::release_streams() const {
  std::vector<int> streams = {STDERR_FILENO};
  for (const std::optional<ProfileFile>& file : files_) {
    if (file && file->is_stream()) streams.push_back(file->number());
  }
  for (const int stream : streams) {
    struct stat status = {};
    if (fstat(stream, &status) != 0 || S_ISREG(status.st_mode) ||
        identity_of(status) == identity_at("/dev/null"))
      continue;
    const auto has_it = [identity = identity_of(status)](const auto& entry) {
      const std::string own = "/proc/" + std::to_string(entry.second.id()) + "/fd/";
      return identity_at(own + "1") == identity || identity_at(own + "2") == identity;
    };
    if (std::ranges::none_of(known_, has_it)) point_at_nothing(stream);
  }
}

}  // namespace parklot::internal::preload
