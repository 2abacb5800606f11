#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

// force += D^T stiffness D u for one element, whose nodes are `stride` apart.
void add_element(int degree, const double* derivative, const double* stiffness, const double* u,
                 double* force, Index stride) {
  for (int q = 0; q < degree; ++q, derivative += degree + 1) {
    double strain = 0;
    for (int a = 0; a <= degree; ++a) strain += derivative[a] * u[a * stride];
    for (int a = 0; a <= degree; ++a) {
      force[a * stride] += derivative[a] * stiffness[q * stride] * strain;
    }
  }
}

Naive naive(const SpectralProblem& p) {
  return naive_shell(p, [=](const double* u, double* v) {
    Values force(p.nodes());
    for (Index column = 0; column < p.columns; ++column) {
      Index node = column, entry = 0;
      for (int degree : p.degrees) {
        add_element(degree, &p.radial_derivative[entry], &p.radial_stiffness[node], u + node,
                    &force[node], p.columns);
        node += degree * p.columns;
        entry += degree * (degree + 1);
      }
    }
    for (Index row = 0; row < p.rows; ++row) {
      for (Index column = 0; column + 1 < p.columns; column += spectral_degree) {
        const Index node = row * p.columns + column;
        add_element(spectral_degree, &p.polar_derivative[column * (spectral_degree + 1)],
                    &p.polar_stiffness[row * (p.columns - 1) + column], u + node, &force[node], 1);
      }
    }
    for (Index node = 0; node < p.nodes(); ++node) v[node] -= p.inverse_mass[node] * force[node];
  });
}

void check(const std::vector<int>& degrees, int elements, Index samples,
           const Scenario& scenario = {}) {
  int rows = 1, entries = 0;
  for (int degree : degrees) rows += degree, entries += degree * (degree + 1);
  const int columns = elements * spectral_degree + 1, nodes = rows * columns;
  SCOPED_TRACE(testing::Message() << rows << " x " << columns << ", " << samples << " samples");

  Arrays arrays;
  const Span<double> masses = arrays.between(nodes, 0.1, 0.3);
  Values inverse_mass(masses.begin(), masses.end());
  for (int row = 1; row <= rows; ++row) inverse_mass[row * columns - 1] = 0;
  // Within an element, on an element's edge, and on the axis.
  const Csr forcing = arrays.picking({3, columns + (elements - 1) * 8, nodes - 1}, nodes);
  const SpectralProblem problem{{rows, columns, samples, forcing, arrays.sparse(9, nodes, 7)},
                                arrays.integers(degrees),
                                arrays.reals(entries, 0.5),
                                arrays.reals((columns - 1) * (spectral_degree + 1), 0.5),
                                inverse_mass,
                                arrays.between(nodes - columns, 0.5, 1),
                                arrays.between(nodes - rows, 0.5, 1)};
  tests::check(problem, naive(problem), scenario);
}

TEST(Spectral, EveryRadialDegree) {
  for (int degree = 1; degree <= spectral_degree; ++degree) check({degree}, 3, 1);
  check({8, 1, 5, 2, 7, 3, 6, 4}, 5, 1);
}

TEST(Spectral, WholeAndPartialGroupsOfPolarElements) {
  for (int elements : {1, 2, 3, 4, 7, 8, 9, 16, 17}) check({2, 3}, elements, 1);
}

TEST(Spectral, AnyNumberOfSamples) {
  for (Index samples : {2, 7, 17}) check({4, 1}, 9, samples, {5, 0, 2});
}

TEST(Spectral, ThreadsShareTheGroupsOfALargeGrid) {
  for (int elements : {48, 51}) check({8, 8, 7, 8, 2}, elements, 1, {4, 0, 1});
}

TEST(Spectral, FromRest) { check({3, 2}, 8, 2, {11, 0, 1, true}); }

}  // namespace
}  // namespace ranktwo::tests
