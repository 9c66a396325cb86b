#include "parklot/tests/stress/ring_scenarios.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "parklot/primitives/ring_buffer.h"
#include "parklot/tests/support/rings.h"

namespace parklot::soak {
namespace {

using std::chrono::steady_clock;
constexpr std::memory_order kRelaxed = std::memory_order_relaxed;

// It dawdles when it is moved, which leaves claims open for others to overtake and to sleep on.
struct Item {
  Item(std::size_t number, std::uint64_t seed) noexcept : id(number), random(seed) {}
  Item(Item&& other) noexcept : id(other.id), random(other.random) {
    if (random.one_in(4)) random.dawdle();
  }

  std::size_t id;
  Random random;
};

// Every accepted item must come out once, and no thread may get one sender's items out of order.
class Books {
 public:
  explicit Books(const Round& round)
      : steps_(round.steps),
        balance_(round.threads * round.steps),
        next_(round.threads + 1, std::vector<std::size_t>(round.threads)) {}

  [[nodiscard]] std::size_t id(std::size_t sender, std::size_t step) const {
    return sender * steps_ + step;
  }

  void sent(std::size_t id) { balance_[id].fetch_add(1, kRelaxed); }

  bool received(std::size_t receiver, const std::optional<Item>& item) {
    if (!item) return false;
    check(item->id < balance_.size(), "only items that were pushed come out");
    check(std::exchange(next_[receiver][item->id / steps_], item->id + 1) <= item->id,
          "a sender's items stay in order");
    balance_[item->id].fetch_sub(1, kRelaxed);
    return true;
  }

  void settle() const {
    check(std::ranges::all_of(balance_, [](const auto& count) { return count == 0; }),
          "every item comes out exactly once");
  }

 private:
  std::size_t steps_;
  std::vector<std::atomic<int>> balance_;
  std::vector<std::vector<std::size_t>> next_;
};

std::size_t draw_capacity(Round& round) {
  return 1 + round.random.below(std::size_t{2} << round.random.below(9));
}

template <typename Queue>
bool push_somehow(Queue& queue, Item& item, Random& random) {
  if (random.one_in(2)) return queue.push(std::move(item));
  if (random.one_in(4)) return queue.try_push(std::move(item));
  const auto timeout = random.timeout();
  const auto start = steady_clock::now();
  if (queue.push_for(std::move(item), timeout)) return true;
  check(steady_clock::now() - start >= timeout, "no timeout is early");
  return false;
}

// Consumers stay until they have taken all that was accepted, and only then is the queue closed. An
// earlier close would make up for a lost wake-up.
template <typename Queue>
void pipeline(Round& round) {
  Queue queue(draw_capacity(round));
  Books books(round);
  const std::size_t producers = 1 + round.random.below(round.threads - 1);
  const bool overwrites = round.random.one_in(3);
  // The items in the queue, and one for each producer that is still at work.
  std::atomic<std::size_t> owed = producers;
  const auto pay = [&] {
    if (owed.fetch_sub(1, kRelaxed) == 1) queue.close();
  };
  round.run([&](std::size_t index, Random& random) {
    if (index >= producers) {
      while ((random.one_in(2) && books.received(index, queue.pop_for(random.timeout()))) ||
             books.received(index, queue.pop())) {
        pay();
        random.dawdle();
      }
      return check(queue.is_closed() && queue.empty(), "a pop fails only at the end");
    }
    for (std::size_t step = 0; step < round.steps; ++step) {
      const std::size_t id = books.id(index, step);
      Item item(id, random.next());
      owed.fetch_add(1, kRelaxed);
      if (overwrites && random.one_in(4)) {
        books.sent(id);
        if (books.received(index, queue.push_overwrite(std::move(item)))) pay();
      } else if (push_somehow(queue, item, random)) {
        books.sent(id);
      } else {
        pay();
      }
    }
    pay();
  });
  books.settle();
}

// The same with batches of any size, beside single operations.
template <typename Queue>
void batch_pipeline(Round& round) {
  Queue queue(draw_capacity(round));
  Books books(round);
  const std::size_t producers = 1 + round.random.below(round.threads - 1);
  std::atomic<std::size_t> owed = producers * round.steps;
  round.run([&](std::size_t index, Random& random) {
    const auto draw_size = [&] { return 1 + random.below(std::size_t{1} << random.below(9)); };
    for (std::size_t step = 0; index < producers && step < round.steps;) {
      std::vector<Item> items;
      for (std::size_t left = std::min(draw_size(), round.steps - step); left != 0; --left) {
        books.sent(items.emplace_back(books.id(index, step++), random.next()).id);
      }
      const std::size_t early = random.one_in(2) ? queue.push_many_for(items, random.timeout()) : 0;
      check(early + queue.push_many(std::span(items).subspan(early)) == items.size(),
            "an open queue takes all");
    }
    while (index >= producers) {
      std::vector<Item> items;
      const auto out = std::back_inserter(items);
      if (random.one_in(2)) queue.pop_many_for(out, draw_size(), random.timeout());
      if (items.empty() && queue.pop_many(out, draw_size()) == 0) return;
      for (Item& item : items) books.received(index, std::move(item));
      if (owed.fetch_sub(items.size(), kRelaxed) == items.size()) queue.close();
    }
  });
  books.settle();
}

}  // namespace

void batches(Round& round) {
  const std::array runs = {&batch_pipeline<RingQueue<Item>>,
                           &batch_pipeline<CompactRingQueue<Item>>,
                           &batch_pipeline<test::JointRingQueue<Item>>};
  runs[round.random.below(runs.size())](round);
}

void ring_buffer(Round& round) {
  RingBuffer<Item> ring(draw_capacity(round));
  Books books(round);
  round.run([&](std::size_t index, Random& random) {
    for (std::size_t step = 0; step < round.steps; ++step) {
      const std::size_t id = books.id(index, step);
      if (random.one_in(3)) {
        books.sent(id);
        books.received(index, ring.push_overwrite(Item(id, random.next())));
      } else if (random.one_in(2)) {
        books.received(index, ring.try_pop());
      } else if (ring.try_push(Item(id, random.next()))) {
        books.sent(id);
      }
      check(ring.size() <= ring.capacity(), "the size is within the capacity");
    }
  });
  while (books.received(round.threads, ring.try_pop())) continue;
  books.settle();
}

void ring_queue(Round& round) { pipeline<RingQueue<Item>>(round); }

// The narrow counters saturate often enough to be tested here.
void compact_ring_queue(Round& round) {
  round.random.one_in(2) ? pipeline<CompactRingQueue<Item>>(round)
                         : pipeline<test::JointRingQueue<Item>>(round);
}

}  // namespace parklot::soak
