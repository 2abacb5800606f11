#pragma once

#include <cstdint>

#include "simd/vector.hpp"

#if defined(__AVX2__)
extern "C" {
using BlisKernel = void(std::int64_t depth, const double* alpha, const double* a, const double* b,
                        const double* beta, double* c, std::int64_t row_stride,
                        std::int64_t column_stride, void* hints, void* context);
BlisKernel bli_dgemm_skx_asm_16x14, bli_dgemm_haswell_asm_6x8;
}
#endif

namespace ranktwo::simd {
namespace {

template <int count>
inline void store_sums(const Vector* sums, bool add, double* target) {
  RANKTWO_UNROLL
  for (int i = 0; i < count; ++i) {
    store(target + i * lanes, add ? load(target + i * lanes) + sums[i] : sums[i]);
  }
}

// A matrix that is not in cache arrives faster as several streams than as one.
constexpr int gemv_streams = 4, stream_vectors = lanes == 8 ? 1 : 2;

void gemv_tile(Index depth, const double* matrix, const double* source, bool add, double* target) {
  constexpr int count = gemv_streams * stream_vectors, width = stream_vectors * lanes;
  Vector sums[count] = {};
  for (Index k = 0; k < depth; ++k, matrix += width) {
    RANKTWO_UNROLL
    for (int i = 0; i < count; ++i) {
      const double* const stream = matrix + i / stream_vectors * depth * width;
      sums[i] = fma(splat(source[k]), load(stream + i % stream_vectors * lanes), sums[i]);
    }
  }
  store_sums<count>(sums, add, target);
}

constexpr MicroKernel gemv{
    gemv_streams * stream_vectors * lanes, 1, Index{1} << 30, gemv_streams, 1, gemv_tile};

constexpr int gemm_rows = lanes == 8 ? 14 : lanes == 4 ? 6 : 4;

// The samples lie along the side on which BLIS stores whole vectors.
void gemm_tile(Index depth, const double* matrix, const double* source, bool add, double* target) {
#if defined(__AVX2__)
  const double alpha = 1, beta = add;
#endif
#if defined(__AVX512F__)
  bli_dgemm_skx_asm_16x14(depth, &alpha, source, matrix, &beta, target, 1, 16, nullptr, nullptr);
#elif defined(__AVX2__)
  bli_dgemm_haswell_asm_6x8(depth, &alpha, matrix, source, &beta, target, 8, 1, nullptr, nullptr);
#else
  Vector sums[2 * gemm_rows] = {};
  for (Index k = 0; k < depth; ++k, matrix += gemm_rows, source += 2 * lanes) {
    RANKTWO_UNROLL
    for (int i = 0; i < 2 * gemm_rows; ++i) {
      sums[i] = fma(splat(matrix[i / 2]), load(source + i % 2 * lanes), sums[i]);
    }
  }
  store_sums<2 * gemm_rows>(sums, add, target);
#endif
}

// Each BLIS kernel prefetches one operand and counts on the other being near: for skx that is the
// matrix's tile, and for haswell the source.
constexpr MicroKernel gemm{gemm_rows, 2 * lanes, 512, 1, lanes == 8 ? 1 : 8, gemm_tile};
static_assert(gemm.rows * gemm.lanes <= largest_tile && gemv.rows <= largest_tile);

}  // namespace
}  // namespace ranktwo::simd
