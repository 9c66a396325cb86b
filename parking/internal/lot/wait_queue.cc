#include "parklot/parking/internal/lot/wait_queue.h"

#include <bit>
#include <cstdint>

#include "parklot/parking/internal/lot/tuning.h"

namespace parklot::internal {
namespace {

// One-to-one, so two addresses part ways within 64 levels, and unrelated to the hash that chose the
// bucket. Keys that differ only in kind share a path.
std::uint64_t path_of(Key key) {
  std::uint64_t bits = reinterpret_cast<std::uintptr_t>(key.address());
  bits *= 0xD6E8FEB86659FD93;
  bits ^= bits >> 32;
  return bits * 0xD6E8FEB86659FD93;
}

}  // namespace

Priority rank_of(const Waiter& waiter) noexcept {
  if (waiter.times_passed >= tuning::kMostTimesPassed) return kDeadlinePriority + 1;
  return waiter.priority;
}

void note_passed(Waiter& waiter) noexcept {
  waiter.times_passed = static_cast<std::uint8_t>(waiter.times_passed + 1);
}

WaitQueue::WaitQueue(Plain<Waiter*>& root, Key key) noexcept : link_(&root), front_(root) {
  for (std::uint64_t path = path_of(key); front_ != nullptr && Key(front_->key) != key;) {
    path = std::rotl(path, 1);
    link_ = &front_->children[path & 1U];
    front_ = *link_;
  }
}

void WaitQueue::push_back(Waiter& waiter) noexcept {
  const Priority priority = waiter.priority;
  Waiter* successor = nullptr;
  while (priority != 0 && successor != front_) {
    Waiter* ahead = (successor != nullptr ? successor : front_)->previous;
    if (rank_of(*ahead) >= priority) break;
    note_passed(*ahead);
    successor = ahead;
  }
  insert(waiter, successor);
}

void WaitQueue::push_front(Waiter& waiter) noexcept {
  const Priority rank = rank_of(waiter);
  Waiter* successor = front_;
  while (successor != nullptr && rank_of(*successor) > rank) successor = behind(*successor);
  insert(waiter, successor);
}

void WaitQueue::insert(Waiter& waiter, Waiter* successor) noexcept {
  if (empty()) {
    waiter.next = &waiter;
    waiter.previous = &waiter;
    waiter.children = {};
    *link_ = &waiter;
    front_ = &waiter;
    return;
  }
  Waiter* next = successor != nullptr ? successor : front_;
  Waiter* previous = next->previous;
  waiter.next = next;
  waiter.previous = previous;
  previous->next = &waiter;
  next->previous = &waiter;
  if (successor == front_) pass_node_to(waiter);
}

void WaitQueue::remove(Waiter& waiter) noexcept {
  Waiter* next = waiter.next;
  if (next == &waiter) {
    remove_node();
  } else {
    Waiter* previous = waiter.previous;
    previous->next = next;
    next->previous = previous;
    if (front_ == &waiter) pass_node_to(*next);
  }
  waiter.previous = nullptr;
}

void WaitQueue::pass_node_to(Waiter& heir) noexcept {
  heir.children = front_->children;
  *link_ = &heir;
  front_ = &heir;
}

void WaitQueue::remove_node() noexcept {
  // Any leaf below this node has the node's place on its path, so it can move up to fill it.
  Plain<Waiter*>* leaf_link = link_;
  Waiter* leaf = front_;
  for (;;) {
    Plain<Waiter*>& child_link = leaf->children[leaf->children[0] != nullptr ? 0 : 1];
    if (child_link == nullptr) break;
    leaf_link = &child_link;
    leaf = child_link;
  }
  *leaf_link = nullptr;
  if (leaf != front_) pass_node_to(*leaf);
  front_ = nullptr;
}

}  // namespace parklot::internal
