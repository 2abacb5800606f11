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

// target += matrix source for one sample, on the rows from `row` on that have `length` entries.
// Returns the first row of another length. Grids have long runs of rows of one length.
template <int length>
Index sparse_run(const SparseRows& matrix, Index row, Index last, const double* source,
                 double* target) {
  const int *const starts = matrix.starts, *const indices = matrix.indices;
  const double* const values = matrix.values;
  for (Index entry = starts[row]; row < last && starts[row + 1] == entry + length; ++row) {
    double sum = 0;
    RANKTWO_UNROLL
    for (int i = 0; i < length; ++i, ++entry) sum = fma(values[entry], source[indices[entry]], sum);
    target[row] += sum;
  }
  return row;
}

void sparse(const SparseRows& rows, Index first, Index last, Index width, const double* source,
            double* target) {
  const SparseRows matrix = rows;  // a copy, which stores cannot alias
  if (width == 1 && matrix.accumulate && !matrix.targets) {
    constexpr int longest = 7, shortest_run = 8;
    constexpr decltype(&sparse_run<1>) runs[longest] = {sparse_run<1>, sparse_run<2>, sparse_run<3>,
                                                        sparse_run<4>, sparse_run<5>, sparse_run<6>,
                                                        sparse_run<7>};
    for (Index row = first; row < last;) {
      const int begin = matrix.starts[row], length = matrix.starts[row + 1] - begin;
      if (length > 0 && length <= longest && row + shortest_run <= last &&
          matrix.starts[row + shortest_run] - begin == shortest_run * length) {
        row = runs[length - 1](matrix, row, last, source, target);
      } else {
        target[row++] += sparse_dot(matrix, begin, begin + length, 1, source);
      }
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
