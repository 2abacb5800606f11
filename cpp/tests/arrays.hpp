// Seeded random arrays that outlive the problems which borrow them. Each has its exact size, so
// that AddressSanitizer sees a read past its end.
#pragma once

#include <deque>
#include <random>
#include <vector>

#include "problems.hpp"

namespace ranktwo::tests {

class Arrays {
 public:
  Span<int> integers(const std::vector<int>& values) { return integers_.emplace_back(values); }
  Span<double> keep(const std::vector<double>& values) { return reals_.emplace_back(values); }

  Span<double> between(Index size, double low, double high) {
    std::vector<double>& values = reals_.emplace_back(size);
    for (double& value : values) value = low + (high - low) * (random_() * 0x1p-32);
    return values;
  }
  Span<double> reals(Index size, double scale = 1) { return between(size, -scale, scale); }

  // Rows of `longest` entries and fewer, down to none; unsorted, and with repeats.
  Csr sparse(Index rows, Index columns, Index longest) {
    std::vector<int> starts{0}, indices;
    for (Index row = 0; row < rows; ++row) {
      for (Index i = row % (longest + 1); i < longest; ++i) indices.push_back(random_() % columns);
      starts.push_back(static_cast<int>(indices.size()));
    }
    return {rows, columns, integers(starts), integers(indices),
            reals(indices.size(), 1.0 / longest)};
  }

  // One entry a row.
  Csr picking(const std::vector<int>& indices, Index columns) {
    std::vector<int> starts{0};
    for (std::size_t i = 0; i < indices.size(); ++i) starts.push_back(static_cast<int>(i + 1));
    return {Index(indices.size()), columns, integers(starts), integers(indices),
            between(indices.size(), 1, 2)};
  }

 private:
  std::mt19937 random_;
  std::deque<std::vector<int>> integers_;
  std::deque<std::vector<double>> reals_;
};

inline double row_times(const Csr& matrix, Index row, const double* vector) {
  double sum = 0;
  for (int i = matrix.starts[row]; i < matrix.starts[row + 1]; ++i) {
    sum += matrix.values[i] * vector[matrix.indices[i]];
  }
  return sum;
}

}  // namespace ranktwo::tests
