// The table of one spectral element for each form in simd/element.hpp. D is its derivative matrix,
// (degree, degree + 1), and every table has as many entries.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "problems.hpp"

namespace ranktwo::tuned {

constexpr int table_size(int degree) { return degree * (degree + 1); }

// Whether a sum of entries of D is zero but for the rounding of those entries.
inline bool vanishes(double sum, int degree, const double* D) {
  const auto [low, high] = std::minmax_element(D, D + table_size(degree));
  return std::abs(sum) <= 2e-14 * std::max(-*low, *high);
}

// Whether D changes sign when the element is mirrored. At the poles it does not.
inline bool can_fold(int degree, const double* D) {
  double worst = 0;
  for (int i = 0, last = table_size(degree) - 1; i <= last; ++i) {
    worst = std::max(worst, std::abs(D[i] + D[last - i]));
  }
  return vanishes(worst, degree, D);
}

// Whether D takes a constant to zero.
inline bool can_assemble(int degree, const double* D) {
  double worst = 0;
  for (const double* row = D; row < D + table_size(degree); row += degree + 1) {
    worst = std::max(worst, std::abs(std::accumulate(row, row + degree + 1, 0.0)));
  }
  return vanishes(worst, degree, D);
}

inline std::vector<double> folded_table(int degree, const double* D) {
  std::vector<double> table(table_size(degree));
  const auto entry = [&](int q, int a) {
    const int i = q * (degree + 1) + a;
    return (D[i] - D[table_size(degree) - 1 - i]) / 2;
  };
  for (int q = 0; 2 * q < degree; ++q) {
    for (int a = 0; 2 * a <= degree; ++a) {
      table[q * (degree + 1) + degree - a] = (entry(q, a) - entry(q, degree - a)) / 2;
      table[q * (degree + 1) + a] = (entry(q, a) + entry(q, degree - a)) / 2;
    }
  }
  return table;
}

// -inverse_mass D^T stiffness D, without its middle column.
inline std::vector<double> assembled_table(int degree, const double* D, const double* inverse_mass,
                                           const double* stiffness) {
  std::vector<double> table;
  for (int node = 0; node <= degree; ++node) {
    for (int a = 0; a <= degree; ++a) {
      if (a == degree / 2) continue;
      double sum = 0;
      for (int q = 0; q < degree; ++q) {
        sum += D[q * (degree + 1) + node] * stiffness[q] * D[q * (degree + 1) + a];
      }
      table.push_back(-inverse_mass[node] * sum);
    }
  }
  return table;
}

// Factors a field as by_row(row) by_column(column). `holds` says if that is exact but for rounding.
struct OuterProduct {
  OuterProduct(Span<double> field, Index columns) {
    const auto smaller = [](double a, double b) { return std::abs(a) < std::abs(b); };
    const Index peak = std::max_element(field.begin(), field.end(), smaller) - field.begin();
    for (Index column = 0; column < columns; ++column) {
      by_column.push_back(field[peak - peak % columns + column] / field[peak]);
    }
    for (const double* row = field.begin(); row < field.end() && holds; row += columns) {
      by_row.push_back(row[peak % columns]);
      for (Index column = 0; column < columns; ++column) {
        const double error = by_row.back() * by_column[column] - row[column];
        holds &= std::abs(error) <= 4e-15 * std::abs(row[column]);
      }
    }
  }

  std::vector<double> by_row, by_column;
  bool holds = true;
};

}  // namespace ranktwo::tuned
