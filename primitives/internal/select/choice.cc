#include "parklot/primitives/internal/select/choice.h"

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/parking/internal/lot/inbox.h"
#include "parklot/parking/internal/waiting/hints.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/seam.h"

namespace parklot::internal {
namespace {

// Taking the options in turn would not do: a thread that alternates between two choices of two
// options would always begin each at the same one.
std::size_t random_below(std::size_t limit) {
  Hint<std::uint32_t>& throws = waiting::own_hints().throws;
  const std::uint32_t count = throws + 1;
  throws = count;
  return narrow<std::size_t>(std::uint64_t{hash_of_thread(count)} * limit >> 32);
}

}  // namespace

Choice::Choice(std::span<ChoiceOption*> options) noexcept : options_(options) {
  for (std::size_t count = 2; count <= options.size(); ++count) {
    std::swap(options[count - 1], options[random_below(count)]);
  }
}

ChoiceOption* Choice::attempt() noexcept {
  for (ChoiceOption* option : options_) {
    if (option->attempt()) return option;
  }
  return nullptr;
}

ChoiceOption* Choice::wait(WaitLimit& limit) noexcept {
  ChoiceOption* chosen = nullptr;
  const auto has_chosen = [&] { return (chosen = attempt()) != nullptr; };
  if (limit.is_reached() || lot::spin(has_chosen)) return chosen;

  // The thread looks at the inbox before it sleeps, so it needs no bell.
  Inbox inbox([](void*) {}, nullptr);
  do {
    if (join_queues(inbox, limit.deadline())) take_in(inbox.await_and_collect(&limit));
    leave_queues(inbox);
  } while (!has_chosen() && !limit.is_reached());
  for (ChoiceOption* option : options_) option->leave(option == chosen);
  return chosen;
}

// False if an option has refused, and may be ready.
bool Choice::join_queues(Inbox& inbox, const Deadline& deadline) noexcept {
  const Nanos now = steady_now();
  for (ChoiceOption* option : options_) {
    if (option->inbox == nullptr) {
      const Key key = option->queue();
      option->key = key;
      option->bucket.store(bucket_of(key.address()), kRelaxed);
      option->inbox = &inbox;
      option->parked_at = now;
      option->thread = this_thread_id();
      option->has_deadline = !deadline.is_never();
    }
    option->token = option->prepare();
    const auto validate = [option] { return option->validate(); };
    option->is_out_ = lot::enqueue(*option, validate, option->was_woken_) != lot::Place::kNone;
    if (!option->is_out_) return false;
  }
  return true;
}

void Choice::leave_queues(Inbox& inbox) noexcept {
  for (ChoiceOption* option : options_) {
    if (option->is_out_ && lot::withdraw(*option, [](const void*, bool) {})) {
      option->is_out_ = false;
    }
  }
  const auto is_out = [](const ChoiceOption* option) { return option->is_out_; };
  while (std::any_of(options_.begin(), options_.end(), is_out)) take_in(inbox.await_and_collect());
}

void Choice::take_in(Waiter* posted) noexcept {
  while (posted != nullptr) {
    auto* option = static_cast<ChoiceOption*>(posted);
    posted = posted->next;
    option->is_out_ = false;
    option->was_woken_ = true;
    option->on_wake(option->token);
    std::swap(options_.front(), *std::find(options_.begin(), options_.end(), option));
  }
}

}  // namespace parklot::internal
