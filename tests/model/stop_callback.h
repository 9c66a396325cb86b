// The std::stop_callback of a WaitLimit, a condition wait and an asynchronous wait, for the model.
// The real one takes the model's threads for one, and so would not wait in its destructor for a
// callback that is running. The model cannot see the order that it gives, either.
#ifndef PARKLOT_TESTS_MODEL_STOP_CALLBACK_H_
#define PARKLOT_TESTS_MODEL_STOP_CALLBACK_H_

#include <atomic>
#include <memory>
#include <stop_token>

#include "parklot/tests/model/machine.h"

// seam.h includes this, before any of those callbacks is declared.
template <typename Callback>
  requires(
      requires(Callback callback) { callback.limit; } ||
      requires(Callback callback) { callback.waiter; } ||
      requires(Callback callback) { callback.operation; })
class std::stop_callback<Callback> {  // NOLINT(bugprone-std-namespace-modification)
 public:
  stop_callback(const std::stop_token& token, Callback callback) : callback_(callback) {
    if (!token.stop_possible()) return;
    order(std::memory_order_release);
    real_ = std::make_unique<std::stop_callback<Run>>(token, Run{this});
  }
  stop_callback(const stop_callback&) = delete;
  stop_callback& operator=(const stop_callback&) = delete;

  ~stop_callback() {
    real_.reset();
    if (!has_begun_) return;
    while (!has_ended_) parklot::model::sleep(this, /*timed=*/false);
    order(std::memory_order_acquire);
  }

 private:
  struct Run {
    stop_callback* self;
    void operator()() const {
      self->has_begun_ = true;
      self->order(std::memory_order_acquire);
      self->callback_();
      self->order(std::memory_order_release);
      self->has_ended_ = true;
      parklot::model::wake(self);
    }
  };

  void order(std::memory_order order) {
    using namespace parklot::model;
    update({&word_, sizeof word_, /*is_object=*/false}, Update::kAdd, 0, order, Where::current());
  }

  Callback callback_;
  int word_ = 0;
  bool has_begun_ = false;
  bool has_ended_ = false;
  std::unique_ptr<std::stop_callback<Run>> real_;
};

#endif  // PARKLOT_TESTS_MODEL_STOP_CALLBACK_H_
