// Gets an event loop's attention, through its io_uring or through a file descriptor. Linux only.
#ifndef PARKLOT_PLATFORM_INTERNAL_ASYNC_BELL_H_
#define PARKLOT_PLATFORM_INTERNAL_ASYNC_BELL_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "parklot/platform/internal/config.h"
#include "parklot/platform/internal/os.h"

struct io_uring;
struct io_uring_cqe;

namespace parklot::internal {

// The bell must wake the loop for two reasons: another thread has called ring(), or an alarm is
// due. An eventfd serves the first, and a timerfd for each clock the second. All three are in one
// epoll descriptor, which the io_uring or the user's own poll loop watches.
//
// Where the kernel can, the io_uring also waits on a futex word, and ring() then wakes that instead
// of writing to the eventfd. However many waits there are, the io_uring holds at most two of our
// entries: the poll and the futex wait.
//
// What needs liburing is in bell_uring.cc, so that a program that only polls can link without it.
class PARKLOT_INTERNAL_API Bell {
 public:
  // Throws std::system_error if the descriptors cannot be had.
  explicit Bell(std::uint64_t user_data);
  Bell(const Bell&) = delete;
  Bell& operator=(const Bell&) = delete;
  ~Bell();

  [[nodiscard]] bool uses_futex() const noexcept { return uses_futex_.load(); }
  [[nodiscard]] int fd() const noexcept { return epoll_.fd; }

  // Rings the bell, from any thread.
  void ring() noexcept;

  void set_alarm(Alarm alarm) noexcept;

  // Makes fd() unreadable until the next ring or alarm.
  void clear_fd() noexcept;

  // ---- These three need liburing.

  // Call it before anything else, if there is an io_uring. `ring` may be null.
  void attach(io_uring* ring, bool wants_futex) noexcept;

  // Queues the entries that are not in flight. False if there was no room even after submitting.
  bool arm() noexcept;

  // Whether the completion is one of ours. If so, the bell is ready to be rung again.
  bool accept(const io_uring_cqe& completion) noexcept;

 private:
  struct Descriptor {
    Descriptor(int opened, const char* what);
    Descriptor(const Descriptor&) = delete;
    Descriptor& operator=(const Descriptor&) = delete;
    ~Descriptor();
    int fd;
  };

  struct Timer {
    Descriptor descriptor;
    Nanos set_for = 0;  // Zero if not running.
  };

  io_uring* ring_ = nullptr;
  // Set by attach(), so that a library without the io_uring routes has no futex call here.
  void (*wake_futex_)(const void* word) = nullptr;
  std::uint64_t user_data_;
  Descriptor epoll_;
  Descriptor event_;
  std::array<Timer, 2> timers_;  // Steady and wall.
  std::atomic<bool> uses_futex_{false};
  std::atomic<std::uint32_t> rings_{0};
  std::uint32_t rings_heard_ = 0;
  bool poll_in_flight_ = false;
  bool futex_in_flight_ = false;
};

}  // namespace parklot::internal

#endif  // PARKLOT_PLATFORM_INTERNAL_ASYNC_BELL_H_
