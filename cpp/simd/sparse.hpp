#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

// One matrix row times `count` vectors of samples.
template <int count>
inline void sparse_vectors(const SparseRows& matrix, int begin, int end, Index width,
                           const double* source, double* target) {
  Vector sums[count] = {};
  for (int entry = begin; entry < end; ++entry) {
    const Vector value = splat(matrix.values[entry]);
    const double* from = source + matrix.indices[entry] * width;
    RANKTWO_UNROLL
    for (int i = 0; i < count; ++i) sums[i] = fma(value, load(from + i * lanes), sums[i]);
  }
  RANKTWO_UNROLL
  for (int i = 0; i < count; ++i) {
    store(target + i * lanes, matrix.accumulate ? load(target + i * lanes) + sums[i] : sums[i]);
  }
}

inline double sparse_dot(const SparseRows& matrix, int begin, int end, Index width,
                         const double* source) {
  const auto term = [&](int entry, double sum) {
    return fma(matrix.values[entry], source[matrix.indices[entry] * width], sum);
  };
  double sum = 0;
  for (; begin + 2 <= end; begin += 2) sum = term(begin + 1, term(begin, sum));
  return begin < end ? term(begin, sum) : sum;
}

void sparse(const SparseRows& rows, Index first, Index last, Index width, const double* source,
            double* target) {
  const SparseRows matrix = rows;  // a copy, which stores cannot alias
  if (width == 1 && matrix.accumulate && !matrix.targets) {
    for (Index row = first; row < last; ++row) {
      target[row] += sparse_dot(matrix, matrix.starts[row], matrix.starts[row + 1], 1, source);
    }
    return;
  }
  for (Index row = first; row < last; ++row) {
    const int begin = matrix.starts[row], end = matrix.starts[row + 1];
    double* const to = target + (matrix.targets ? matrix.targets[row] : row) * width;
    Index at = 0;
    for (; at + 4 * lanes <= width; at += 4 * lanes)
      sparse_vectors<4>(matrix, begin, end, width, source + at, to + at);
    for (; at + 2 * lanes <= width; at += 2 * lanes)
      sparse_vectors<2>(matrix, begin, end, width, source + at, to + at);
    for (; at + lanes <= width; at += lanes)
      sparse_vectors<1>(matrix, begin, end, width, source + at, to + at);
    for (; at < width; ++at) {
      const double sum = sparse_dot(matrix, begin, end, width, source + at);
      to[at] = matrix.accumulate ? to[at] + sum : sum;
    }
  }
}

}  // namespace
}  // namespace ranktwo::simd
