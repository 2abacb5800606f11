// Random spectral-element problems, with each structure that the tuned kernels make use of.
#pragma once

#include <numeric>

#include "tests/arrays.hpp"

namespace ranktwo::tests {

enum class Medium {
  arbitrary,      // no structure at all
  varying,        // derivatives as on a real mesh
  layered,        // and each field is a radial factor times a polar one
  nearly_layered  // but for one entry, by a part in a billion
};

// force += D^T stiffness D u for one element, whose nodes are `stride` apart.
inline void add_element(int degree, const double* derivative, const double* stiffness,
                        const double* u, double* force, Index stride) {
  for (int q = 0; q < degree; ++q, derivative += degree + 1) {
    double strain = 0;
    for (int a = 0; a <= degree; ++a) strain += derivative[a] * u[a * stride];
    for (int a = 0; a <= degree; ++a) {
      force[a * stride] += derivative[a] * stiffness[q * stride] * strain;
    }
  }
}

// Appends a derivative. Unless arbitrary it takes a constant to zero, and may be mirrored.
inline void add_derivative(Arrays& arrays, int degree, Medium medium, bool mirrored,
                           std::vector<double>& all) {
  const int nodes = degree + 1, size = degree * nodes;
  const Span<double> random = arrays.reals(size, 0.5);
  std::vector<double> D(random.begin(), random.end());
  for (int q = 0; q < degree && medium != Medium::arbitrary; ++q) {
    const double mean = std::accumulate(&D[q * nodes], &D[q * nodes] + nodes, 0.0) / nodes;
    for (int a = 0; a < nodes; ++a) D[q * nodes + a] -= mean;
  }
  for (int i = 0; i < size; ++i) {
    all.push_back(mirrored && medium != Medium::arbitrary ? (D[i] - D[size - 1 - i]) / 2 : D[i]);
  }
}

// Entries between `high` / 2 and `high`.
inline std::vector<double> field(Arrays& arrays, int rows, int columns, double high,
                                 Medium medium) {
  const Span<double> any = arrays.between(rows * columns, high / 2, high);
  std::vector<double> values(any.begin(), any.end());
  if (medium == Medium::arbitrary || medium == Medium::varying) return values;
  const auto by_row = arrays.between(rows, 0.71, 1), by_column = arrays.between(columns, 0.71, 1);
  for (int i = 0; i < rows * columns; ++i) {
    values[i] = high * by_row[i / columns] * by_column[i % columns];
  }
  return values;
}

inline SpectralProblem spectral_problem(Arrays& arrays, const std::vector<int>& degrees,
                                        int elements, Index samples, Medium medium) {
  const int rows = std::accumulate(degrees.begin(), degrees.end(), 1);
  const int columns = elements * spectral_degree + 1, nodes = rows * columns;
  std::vector<double> radial, polar;
  for (int degree : degrees) add_derivative(arrays, degree, medium, true, radial);
  for (int i = 0; i < elements; ++i) {
    add_derivative(arrays, spectral_degree, medium, 0 < i && i + 1 < elements, polar);
  }
  std::vector<double> inverse_mass = field(arrays, rows, columns, 0.3, medium);
  for (int row = 1; row <= rows; ++row) inverse_mass[row * columns - 1] = 0;
  if (medium == Medium::nearly_layered) inverse_mass[nodes - 2] *= 1 + 1e-9;

  // Within an element, on an element's edge, on the axis, and on edges between groups.
  std::vector<int> driven{3, columns + (elements - 1) * spectral_degree, nodes - 1};
  for (int column = 64; column < columns; column += 64) driven.push_back(columns + column);
  const Csr receivers = arrays.sparse(9 + elements, nodes, 7);
  return {{rows, columns, samples, arrays.picking(driven, nodes), receivers},
          arrays.integers(degrees),
          arrays.keep(radial),
          arrays.keep(polar),
          arrays.keep(inverse_mass),
          arrays.keep(field(arrays, rows - 1, columns, 1, medium)),
          arrays.keep(field(arrays, rows, columns - 1, 1, medium))};
}

}  // namespace ranktwo::tests
