#include "parklot/parking/internal/diagnostics/records/pthread_blame.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "parklot/parking/internal/diagnostics/hooks/sampling.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal::pthread_blame {

constinit PthreadAccounts accounts;

namespace {

// Sample numbers wrap around, and so does all arithmetic on them.
std::uint32_t sample_at(Nanos now) { return static_cast<std::uint32_t>(now / kSamplePeriod); }

// One word, so that it needs no lock. All zeroes is an unused one.
struct Account {
  // The samples that are in it. A thread that read the clock before another may find fewer than
  // none.
  [[nodiscard]] std::int32_t balance(std::uint32_t sample) const {
    return static_cast<std::int32_t>(waiters * sample - paid_up_to);
  }

  [[nodiscard]] Account emptied(std::uint32_t sample) const {
    return waiters == 0 ? Account{} : Account{tag, waiters, waiters * sample};
  }

  std::uint16_t tag;  // Tells the locks of one set apart, and is never zero.
  std::uint16_t waiters;
  std::uint32_t paid_up_to;  // The sum of a sample number for each waiter.
};

// When an account of each set was last opened or emptied. It only serves to estimate counts.
constinit std::array<std::atomic<Nanos>, 1U << PthreadAccounts::kSetBits> emptied_at{};

class Place {
 public:
  explicit Place(const void* lock) : lock_(lock) {}

  [[nodiscard]] std::uint16_t tag() const {
    return static_cast<std::uint16_t>(PthreadAccounts::hash_of(lock_) >> 32 | 1);
  }

  [[nodiscard]] bool has_account() const {
    return std::ranges::any_of(set(), [this](const std::atomic<std::uint64_t>& word) {
      return std::bit_cast<Account>(word.load(kRelaxed)).tag == tag();
    });
  }

  // Replaces the first account for which `change` returns another. False if there is none.
  template <typename Change>
  bool update(Change change) const {  // NOLINT(modernize-use-nodiscard)
    for (std::atomic<std::uint64_t>& word : set()) {
      std::uint64_t seen = word.load(kRelaxed);
      while (const std::optional<Account> next = change(std::bit_cast<Account>(seen))) {
        if (word.compare_exchange_weak(seen, std::bit_cast<std::uint64_t>(*next), kRelaxed))
          return true;
      }
    }
    return false;
  }

  [[nodiscard]] std::atomic<Nanos>& since() const { return emptied_at[index()]; }

 private:
  [[nodiscard]] std::size_t index() const { return PthreadAccounts::index_of(lock_); }
  [[nodiscard]] PthreadAccounts::Set& set() const { return accounts.sets[index()]; }

  const void* lock_;
};

}  // namespace

void begin_afresh() noexcept {
  for (PthreadAccounts::Set& set : accounts.sets) {
    for (std::atomic<std::uint64_t>& word : set) {
      if (word.load(kRelaxed) != 0) word.store(0, kRelaxed);
    }
  }
}

void add_waiter(const void* lock, Nanos now) noexcept {
  const Place place(lock);
  const std::uint32_t sample = sample_at(now);
  const auto join = [&](Account account) -> std::optional<Account> {
    if (account.tag != place.tag() || account.waiters == UINT16_MAX) return {};
    ++account.waiters;
    account.paid_up_to += sample;
    return account;
  };
  // One that has no waiters may still hold the time of some that gave up.
  const auto open = [&](Account account) -> std::optional<Account> {
    return account.waiters == 0 ? std::optional(Account{place.tag(), 1, sample}) : std::nullopt;
  };
  const auto open_unused = [&](Account account) {
    return account.tag == 0 ? open(account) : std::nullopt;
  };
  if (place.update(join)) return;
  place.since().store(now, kRelaxed);
  if (!place.update(open_unused)) place.update(open);
}

void remove_waiter(const void* lock, Nanos now, bool has_locked) noexcept {
  const Place place(lock);
  const std::uint32_t sample = sample_at(now);
  if (has_locked) place.since().store(now, kRelaxed);
  place.update([&](Account account) -> std::optional<Account> {
    if (account.tag != place.tag() || account.waiters == 0) return {};
    --account.waiters;
    account.paid_up_to -= sample;
    return has_locked || account.balance(sample) <= 0 ? account.emptied(sample) : account;
  });
}

WaitTotal collect(const void* lock) noexcept {
  const Place place(lock);
  if (!place.has_account()) return {};
  const Nanos now = watchers_now();
  std::int32_t samples = 0;
  std::int64_t waiters = 0;
  const bool is_collected = place.update([&](Account account) -> std::optional<Account> {
    if (account.tag != place.tag()) return {};
    samples = account.balance(sample_at(now));
    waiters = std::max<std::int64_t>(account.waiters, 1);
    return samples > 0 ? std::optional(account.emptied(sample_at(now))) : std::nullopt;
  });
  if (!is_collected) return {};
  // Another lock of the set may have moved `since`, but the samples tell of a least length too.
  const Nanos length = std::max(now - place.since().exchange(now, kRelaxed),
                                (samples - 1) / waiters * kSamplePeriod + now % kSamplePeriod);
  return WaitTotal::of(samples * kSamplePeriod, length, waiters);
}

}  // namespace parklot::internal::pthread_blame
