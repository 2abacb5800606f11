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

// `columns` numbers times `vectors` vectors, summed over the depth.
template <int columns, int vectors>
inline void outer_products(Index depth, const double* numbers, const double* packed, bool add,
                           double* target) {
  Vector sums[columns][vectors] = {};
  for (Index k = 0; k < depth; ++k, numbers += columns, packed += vectors * lanes) {
    RANKTWO_UNROLL
    for (int i = 0; i < columns; ++i) {
      RANKTWO_UNROLL
      for (int j = 0; j < vectors; ++j) {
        sums[i][j] = fma(splat(numbers[i]), load(packed + j * lanes), sums[i][j]);
      }
    }
  }
  RANKTWO_UNROLL
  for (int i = 0; i < columns * vectors; ++i) {
    const Vector sum = sums[i / vectors][i % vectors];
    store(target + i * lanes, add ? load(target + i * lanes) + sum : sum);
  }
}

constexpr int gemv_rows = lanes == 8 ? 32 : 8 * lanes;

void gemv_tile(Index depth, const double* matrix, const double* source, bool add, double* target) {
  outer_products<1, gemv_rows / lanes>(depth, source, matrix, add, target);
}

constexpr MicroKernel gemv{gemv_rows, 1, Index{1} << 30, gemv_tile};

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
  outer_products<gemm_rows, 2>(depth, matrix, source, add, target);
#endif
}

constexpr MicroKernel gemm{gemm_rows, 2 * lanes, 512, gemm_tile};
static_assert(gemm.rows * gemm.lanes <= largest_tile && gemv.rows <= largest_tile);

}  // namespace
}  // namespace ranktwo::simd
