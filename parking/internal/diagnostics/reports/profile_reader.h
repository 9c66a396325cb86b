// Reading the records of a process, which may be this one: from addresses and numbers to names.
#ifndef PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PROFILE_READER_H_
#define PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PROFILE_READER_H_

#include <cstddef>
#include <map>
#include <utility>
#include <vector>

#include "parklot/parking/diagnostics.h"
#include "parklot/parking/internal/diagnostics/records/records.h"
#include "parklot/parking/internal/diagnostics/reports/names.h"
#include "parklot/parking/internal/diagnostics/reports/pprof.h"
#include "parklot/platform/internal/config.h"

namespace parklot::internal {

// The process may still be writing the records, and a bug of its own may have spoilt them. The
// kinds of lock in its results are views of them.
class PARKLOT_INTERNAL_API ProfileReader {
 public:
  explicit ProfileReader(const Records& records, Namer namer = {})
      : records_(&records), namer_(std::move(namer)) {}

  // Opens the files that the records name so far, so that they can be read even if they are then
  // replaced.
  void open_files();

  ContentionProfile waiters() { return by_stack(records_->waiters); }
  ContentionProfile holders() { return by_stack(records_->holders); }
  LockProfile locks();
  void add_holders_to(Pprof& pprof);

 private:
  struct LockTotals;

  PlaceInFile place(const void* address, ModuleTable::Number module);
  // Null for a stack that another thread is only just adding.
  const std::vector<Frame>* frames(const ProfileRecords& profile, std::size_t number);
  ContentionProfile by_stack(const ProfileRecords& profile);
  NamedLock name_of(const LockTotals& lock);

  const Records* records_;
  Namer namer_;
  std::map<const RecordedStack*, std::vector<Frame>> named_;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PARKING_INTERNAL_DIAGNOSTICS_REPORTS_PROFILE_READER_H_
