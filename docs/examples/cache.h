// The cache of read-mostly.md.
#ifndef PARKLOT_DOCS_EXAMPLES_CACHE_H_
#define PARKLOT_DOCS_EXAMPLES_CACHE_H_

#include <map>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <utility>
#include <vector>

#include "parklot/primitives/rw_lock.h"
#include "parklot/primitives/upgrade_lock.h"

class Cache {
 public:
  template <typename Load>
  std::string get(int key, Load load) {
    {
      const std::shared_lock reading(lock_);
      if (const auto hit = entries_.find(key); hit != entries_.end()) return hit->second;
    }
    std::string value = load(key);  // No lock is held.
    const std::lock_guard writing(lock_);
    // If another thread has stored this key meanwhile, its value stays and ours is dropped.
    return entries_.try_emplace(key, std::move(value)).first->second;
  }

  template <typename Predicate>
  void erase_if(Predicate is_stale) {
    parklot::UpgradeLock guard(lock_);  // Readers carry on. Writers wait.
    std::vector<Map::iterator> stale;
    for (auto entry = entries_.begin(); entry != entries_.end(); ++entry) {
      if (is_stale(entry->second)) stale.push_back(entry);
    }
    if (stale.empty()) return;
    guard.upgrade();  // No writer has got in, so the iterators are still valid.
    for (const auto entry : stale) entries_.erase(entry);
  }

 private:
  using Map = std::map<int, std::string>;

  parklot::RwLock lock_;
  Map entries_;
};

#endif  // PARKLOT_DOCS_EXAMPLES_CACHE_H_
