// The cache of read-mostly.md.
#ifndef PARKLOT_DOCS_EXAMPLES_CACHE_H_
#define PARKLOT_DOCS_EXAMPLES_CACHE_H_

#include <map>
#include <string>
#include <utility>
#include <vector>

#include "parklot/primitives/guarded.h"
#include "parklot/primitives/rw_lock.h"

class Cache {
 public:
  template <typename Load>
  std::string get(int key, Load load) {
    {
      const auto entries = entries_.read();
      if (const auto hit = entries->find(key); hit != entries.end()) return hit->second;
    }
    std::string value = load(key);  // No lock is held.
    // If another thread has stored this key meanwhile, its value stays and ours is dropped.
    return entries_.write()->try_emplace(key, std::move(value)).first->second;
  }

  template <typename Predicate>
  void erase_if(Predicate is_stale) {
    auto entries = entries_.upgradable_read();  // Readers carry on. Writers wait.
    std::vector<Map::const_iterator> stale;
    for (auto entry = entries.begin(); entry != entries.end(); ++entry) {
      if (is_stale(entry->second)) stale.push_back(entry);
    }
    if (stale.empty()) return;
    // No writer has got in, so the iterators are still valid.
    const auto writable = std::move(entries).upgrade();
    for (const auto entry : stale) writable->erase(entry);
  }

 private:
  using Map = std::map<int, std::string>;

  parklot::Guarded<Map, parklot::RwLock> entries_;
};

#endif  // PARKLOT_DOCS_EXAMPLES_CACHE_H_
