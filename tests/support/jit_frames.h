// Unwind tables that are registered with libgcc, as a JIT compiler's are. It brings no parklot into
// a program.
#ifndef PARKLOT_TESTS_SUPPORT_JIT_FRAMES_H_
#define PARKLOT_TESTS_SUPPORT_JIT_FRAMES_H_

#include <array>
#include <bit>
#include <cstdint>

extern "C" void __register_frame(void* frames);
extern "C" void __deregister_frame(void* frames);

namespace parklot::test {

// While one lives, libgcc's unwinder takes a mutex, and the first time it allocates under that.
class JitFrames {
 public:
  static constexpr bool kFitThisCpu =
      sizeof(void*) == 8 && std::endian::native == std::endian::little;

  JitFrames() { __register_frame(frames_.data()); }
  JitFrames(const JitFrames&) = delete;
  JitFrames& operator=(const JitFrames&) = delete;
  ~JitFrames() { __deregister_frame(frames_.data()); }

 private:
  // One common entry, one for 16 bytes of code at an unused address, and the end mark.
  alignas(8) std::array<std::uint32_t, 15> frames_ = {
      20, 0, 0x00527A01, 0x01107801, 0x08070C00, 0x00000190, 28, 28, 0x1000, 0, 16};
};

}  // namespace parklot::test

#endif  // PARKLOT_TESTS_SUPPORT_JIT_FRAMES_H_
