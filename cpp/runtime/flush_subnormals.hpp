#pragma once

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace ranktwo {

// Ahead of a wavefront the fields decay through subnormal numbers, which x86 processors handle
// slowly. This treats them as zero on the current thread, and restores the mode afterwards.
class FlushSubnormals {
#if defined(__x86_64__)
 public:
  FlushSubnormals() : saved_(_mm_getcsr()) { _mm_setcsr(saved_ | flush_results | flush_inputs); }
  ~FlushSubnormals() { _mm_setcsr(saved_); }

 private:
  static constexpr unsigned flush_results = 0x8000, flush_inputs = 0x40;
  unsigned saved_;
#else
 public:
  FlushSubnormals() {}
#endif
};

}  // namespace ranktwo
