// The widest vector of the instruction set being compiled. Everything here has internal linkage,
// and no library header is used, so the linker cannot mix code from different sets.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "simd/kernels.hpp"

// With a sanitizer's checks in every copy, unrolled loops take minutes to compile.
#ifdef RANKTWO_SANITIZE
#define RANKTWO_UNROLL
#else
#define RANKTWO_UNROLL _Pragma("GCC unroll 16")
#endif

namespace ranktwo::simd {
namespace {

#if defined(RANKTWO_LANES) && !defined(__AVX2__)
constexpr int lanes = RANKTWO_LANES;  // lets the tests run a wider set's layouts on any CPU
#elif defined(__AVX512F__)
constexpr int lanes = 8;
#elif defined(__AVX2__)
constexpr int lanes = 4;
#else
constexpr int lanes = 2;
#endif

typedef double Vector __attribute__((vector_size(8 * lanes)));
typedef double UnalignedVector __attribute__((vector_size(8 * lanes), aligned(8)));

inline Vector load(const double* from) { return *reinterpret_cast<const UnalignedVector*>(from); }
inline void store(double* to, Vector value) { *reinterpret_cast<UnalignedVector*>(to) = value; }
inline Vector splat(double value) { return value - Vector{}; }

// Contraction is switched off and every fused operation is spelt out, so that a number does not
// depend on which loop, and hence on which blocking, computed it.
#if defined(__AVX512F__)
inline Vector fma(Vector a, Vector b, Vector c) { return _mm512_fmadd_pd(a, b, c); }
#elif defined(__AVX2__)
inline Vector fma(Vector a, Vector b, Vector c) { return _mm256_fmadd_pd(a, b, c); }
#else
inline Vector fma(Vector a, Vector b, Vector c) { return a * b + c; }
#endif

#if defined(__AVX2__)
inline double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
#else
inline double fma(double a, double b, double c) { return a * b + c; }
#endif

// `lanes` consecutive entries of the concatenation (a, b), from `offset` < `lanes` on.
template <int offset>
inline Vector window(Vector a, Vector b) {
  // Compilers may otherwise move the entries one by one.
#if defined(__AVX512F__)
  const __m512i low = _mm512_castpd_si512(a), high = _mm512_castpd_si512(b);
  return _mm512_castsi512_pd(_mm512_maskz_alignr_epi64(0xff, high, low, offset));
#elif defined(__AVX2__)
  const Vector middle = _mm256_permute2f128_pd(a, b, 0x21);
  if constexpr (offset % 2 == 0) return offset ? middle : a;
  return offset == 1 ? _mm256_shuffle_pd(a, middle, 5) : _mm256_shuffle_pd(middle, b, 5);
#else
  Vector result{};
  RANKTWO_UNROLL
  for (int i = 0; i < lanes; ++i)
    result[i] = i + offset < lanes ? a[(i + offset) % lanes] : b[(i + offset) % lanes];
  return result;
#endif
}

}  // namespace
}  // namespace ranktwo::simd
