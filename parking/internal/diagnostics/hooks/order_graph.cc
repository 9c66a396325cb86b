#include "parklot/parking/internal/diagnostics/hooks/order_graph.h"

#include <algorithm>

#include "parklot/parking/internal/lot/hash.h"
#include "parklot/platform/internal/tsan_edges.h"

namespace parklot::internal {

void OrderGraph::lock() noexcept {
  lock_.lock();
  tsan::did_acquire(&lock_);
}

void OrderGraph::unlock() noexcept {
  tsan::will_release(&lock_);
  lock_.unlock();
}

OrderGraph::Edge*& OrderGraph::head(Chain chain, const void* held, const void* wanted) noexcept {
  std::size_t hash = 0;
  if (chain != kByWanted) hash += 3 * std::size_t{hash_of_address(held, kHashBits)};
  if (chain != kByHeld) hash += hash_of_address(wanted, kHashBits);
  return heads_[chain][hash % heads_[chain].size()];
}

void OrderGraph::remove(Edge& edge) noexcept {
  for (std::size_t chain = 0; chain != kChains; ++chain) {
    const Edge::Links& links = edge.links[chain];
    *links.pointer_to_this = links.next;
    if (links.next != nullptr) links.next->links[chain].pointer_to_this = links.pointer_to_this;
  }
  std::replace(suspects_.begin(), suspects_.end(), &edge, static_cast<Edge*>(nullptr));
  edge.next_in_line = free_;
  free_ = &edge;
}

void OrderGraph::forget(const void* lock) noexcept {
  for (const Chain chain : {kByHeld, kByWanted}) {
    // A removed edge keeps its link to the next.
    for (Edge* edge = head(chain, lock, lock); edge != nullptr; edge = edge->links[chain].next) {
      if (edge->step.held.address() == lock || edge->step.wanted.address() == lock) remove(*edge);
    }
  }
}

OrderGraph::Edge* OrderGraph::find(const void* held, const void* wanted) noexcept {
  Edge* edge = head(kByBoth, held, wanted);
  while (edge != nullptr &&
         (edge->step.held.address() != held || edge->step.wanted.address() != wanted)) {
    edge = edge->links[kByBoth].next;
  }
  return edge;
}

bool OrderGraph::renew(const void* held, const void* wanted) noexcept {
  Edge* edge = find(held, wanted);
  if (edge != nullptr) edge->is_recent = true;
  return edge != nullptr;
}

// The victims are taken in turn, but one that has been seen again since it last came up is spared.
OrderGraph::Edge& OrderGraph::make_room() noexcept {
  if (free_ == nullptr && used_ != kCapacity) return edges_[used_++];
  while (free_ == nullptr) {
    Edge& victim = edges_[next_victim_++ % kCapacity];
    if (!victim.is_recent) remove(victim);
    victim.is_recent = false;
  }
  Edge& edge = *free_;
  free_ = edge.next_in_line;
  return edge;
}

// A breadth-first search. Returns the last edge of the path, or null. If `proved_for` is not zero,
// it is the time of a suspect, and the path keeps to earlier steps and to locks that were seen
// later.
const OrderGraph::Edge* OrderGraph::find_path(const void* from, const void* to,
                                              std::uint64_t proved_for) noexcept {
  // Usual for a new lock, and it saves searching all that lies behind a much-used one.
  if (head(kByWanted, to, to) == nullptr) return nullptr;
  ++searches_;
  Edge* first_in_line = nullptr;
  Edge** end_of_line = &first_in_line;
  const auto line_up = [&](const void* held, Edge* reached_from) {
    for (Edge* edge = head(kByHeld, held, held); edge != nullptr;
         edge = edge->links[kByHeld].next) {
      if (edge->step.held.address() != held || edge->has_closed_a_cycle) continue;
      if (proved_for != 0 && (edge->added_at > proved_for || edge->seen_at < proved_for)) continue;
      if (edge->search == searches_) return;  // So have all the others from this lock.
      edge->search = searches_;
      edge->reached_from = reached_from;
      edge->distance =
          narrow<std::uint8_t>(reached_from == nullptr ? 1 : reached_from->distance + 1);
      edge->next_in_line = nullptr;
      *end_of_line = edge;
      end_of_line = &edge->next_in_line;
    }
  };
  line_up(from, nullptr);
  constexpr std::size_t kLongest = std::tuple_size_v<decltype(OrderCycle::steps)> - 1;
  for (Edge* edge = first_in_line; edge != nullptr; edge = edge->next_in_line) {
    if (edge->step.wanted.address() == to) return edge;
    if (edge->distance < kLongest) line_up(edge->step.wanted.address(), edge);
  }
  return nullptr;
}

bool OrderGraph::add(const OrderStep& step, OrderCycle& cycle) noexcept {
  const void* held = step.held.address();
  const void* wanted = step.wanted.address();
  if (renew(held, wanted)) return false;
  const Edge* opposite = find(wanted, held);
  const bool is_inverted = opposite != nullptr;
  if (is_inverted) {
    cycle.length = 2;
    cycle.steps[0] = step;
    cycle.steps[1] = opposite->step;
  }
  const bool is_suspect = !is_inverted && find_path(wanted, held, 0) != nullptr;

  Edge& edge = make_room();
  edge.step = step;
  edge.is_recent = false;
  edge.has_closed_a_cycle = is_inverted;
  edge.added_at = ++clock_;
  edge.seen_at = 0;
  for (const Chain chain : {kByHeld, kByWanted, kByBoth}) {
    Edge*& first = head(chain, held, wanted);
    edge.links[chain] = {first, &first};
    if (first != nullptr) first->links[chain].pointer_to_this = &edge.links[chain].next;
    first = &edge;
  }
  if (is_suspect) {
    suspects_[next_suspect_++ % suspects_.size()] = &edge;
    last_suspect_at_ = clock_;
    has_had_a_suspect_.store(true, std::memory_order_relaxed);
    see(wanted);
  }
  return is_inverted;
}

void OrderGraph::see(const void* lock) noexcept {
  for (Edge* edge = head(kByHeld, lock, lock); edge != nullptr; edge = edge->links[kByHeld].next) {
    if (edge->step.held.address() != lock) continue;
    // The rest of the chain is older, so the lock's other edges are up to date as well.
    if (edge->seen_at >= last_suspect_at_) return;
    edge->seen_at = clock_;
    if (edge->added_at < last_suspect_at_) may_have_a_proof_ = true;
  }
}

bool OrderGraph::take_proved_cycle(OrderCycle& cycle) noexcept {
  if (!may_have_a_proof_) return false;
  for (Edge*& suspect : suspects_) {
    if (suspect == nullptr) continue;
    const OrderStep& step = suspect->step;
    const Edge* last = find_path(step.wanted.address(), step.held.address(), suspect->added_at);
    if (last == nullptr) continue;
    cycle.length = last->distance + std::size_t{1};
    cycle.steps[0] = step;
    for (const Edge* edge = last; edge != nullptr; edge = edge->reached_from) {
      cycle.steps[edge->distance] = edge->step;
    }
    suspect->has_closed_a_cycle = true;
    suspect = nullptr;
    return true;
  }
  may_have_a_proof_ = false;
  return false;
}

}  // namespace parklot::internal
