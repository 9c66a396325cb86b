// The cells of a SequenceRing. A large array takes up memory only as its cells are used.
#ifndef PARKLOT_PRIMITIVES_INTERNAL_RING_CELL_ARRAY_H_
#define PARKLOT_PRIMITIVES_INTERNAL_RING_CELL_ARRAY_H_

#include <cstddef>
#include <memory>
#include <new>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"
#include "parklot/platform/internal/pages.h"

namespace parklot::internal {

// An array of at least this many bytes gets pages of its own. That costs two system calls in the
// ring's life, which is less than it costs to touch this many pages.
inline constexpr std::size_t kSmallestPagedArray = std::size_t{64} * 1024;

// Zero bytes must make a valid new `Cell`, and its destructor must have nothing to do.
template <typename Cell>
class CellArray {
 public:
  explicit CellArray(std::size_t count) {
    if constexpr (kHasPages) {
      if (count * sizeof(Cell) >= kSmallestPagedArray) {
        place_in_pages(count * sizeof(Cell));
        return;
      }
    }
    cells_ = new Cell[count];
  }

  CellArray(const CellArray&) = delete;
  CellArray& operator=(const CellArray&) = delete;

  ~CellArray() {
    if constexpr (kHasPages) {
      if (pages_ != nullptr) {
        free_pages(pages_, size_of_pages_);
        return;
      }
    }
    delete[] cells_;
  }

  Cell& operator[](std::size_t index) const noexcept { return cells_[index]; }

 private:
  void place_in_pages(std::size_t size) {
    size_of_pages_ = size + (alignof(Cell) > kPageAlignment ? alignof(Cell) : 0);
    pages_ = allocate_pages(size_of_pages_);
    if (pages_ == nullptr) {
#ifdef __cpp_exceptions
      throw std::bad_alloc();
#else
      fatal("there is no memory for a ring's cells");
#endif
    }
    void* start = pages_;
    std::size_t space = size_of_pages_;
    cells_ = static_cast<Cell*>(std::align(alignof(Cell), size, start, space));
  }

  Cell* cells_ = nullptr;
  void* pages_ = nullptr;  // Null if the cells are on the heap.
  std::size_t size_of_pages_ = 0;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PRIMITIVES_INTERNAL_RING_CELL_ARRAY_H_
