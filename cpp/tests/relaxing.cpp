// Spectral elements with memory variables.
#include <tuple>

#include "tests/naive.hpp"
#include "tests/spectral_problems.hpp"

namespace ranktwo::tests {
namespace {

// u + sum_j weight(j) z_j at `count` nodes of a line.
template <class Weight>
Values remembered(const SpectralProblem& p, const double* u, Index first, Index count, Index stride,
                  const Weight& weight) {
  Values line(count);
  for (Index a = 0; a < count; ++a) {
    const double* const node = u + first + a * stride;
    line[a] = *node;
    for (Index j = 0; j < p.mechanisms(); ++j) line[a] += weight(j) * node[(1 + j) * p.nodes()];
  }
  return line;
}

void add_radial_forces(const SpectralProblem& p, const double* u, Index column, Values& force) {
  Index node = column, entry = 0, term = 0, share = 0;
  for (Index element = 0; element < p.degrees.size; ++element) {
    const int degree = p.degrees[element];
    Values sums(degree + 1), stiffness(degree);
    for (int i = 0; i < p.relaxation.terms[element]; ++i, ++term) {
      for (int q = 0; q < degree; ++q) {
        stiffness[q] = p.radial_stiffness[node + q * p.columns] * p.radial_share(share++, column);
      }
      const Values line = remembered(p, u, node, degree + 1, p.columns,
                                     [&](Index j) { return p.radial_weight(term, j, column); });
      add_element(degree, &p.radial_derivative[entry], stiffness.data(), line.data(), sums.data(),
                  1);
    }
    for (int a = 0; a <= degree; ++a) force[node + a * p.columns] += sums[a];
    node += degree * p.columns;
    entry += degree * (degree + 1);
  }
}

Naive naive(const SpectralProblem& p) {
  return naive_shell(p, [=](double* u, double* v) {
    Values force(p.nodes());
    for (Index column = 0; column < p.columns; ++column) add_radial_forces(p, u, column, force);
    for (Index row = 0; row < p.rows; ++row) {
      for (Index column = 0; column + 1 < p.columns; column += spectral_degree) {
        const Index node = row * p.columns + column;
        const Values line = remembered(p, u, node, spectral_degree + 1, 1, [&](Index j) {
          return p.polar_weight(row, j, column / spectral_degree);
        });
        add_element(spectral_degree, &p.polar_derivative[column * (spectral_degree + 1)],
                    &p.polar_stiffness[node - row], line.data(), &force[node], 1);
      }
    }
    const Relaxation& relaxation = p.relaxation;
    for (Index i = 0; i < relaxation.later_elements.size * p.rows; ++i) {
      const Index column = relaxation.later_elements[i / p.rows] * spectral_degree;
      const Index node = i % p.rows * p.columns + column;
      const Values line = remembered(p, u, node, spectral_degree + 1, 1, [&](Index j) {
        return relaxation.later_weights[i * p.mechanisms() + j];
      });
      add_element(spectral_degree, &p.polar_derivative[column * (spectral_degree + 1)],
                  &relaxation.later_stiffness[i * spectral_degree], line.data(), &force[node], 1);
    }
    for (Index node = 0; node < p.nodes(); ++node) {
      v[node] -= p.inverse_mass[node] * force[node];
      for (Index j = 0; j < p.mechanisms(); ++j) {
        double& z = u[(1 + j) * p.nodes() + node];
        z = p.relaxation.decays[j] * z + u[node];
      }
    }
  });
}

// The radial elements have 1, 2, 3, 1, ... terms, from `first_terms` on.
Relaxation relaxation(Arrays& arrays, const SpectralProblem& p, Index mechanisms, bool by_angle,
                      int first_terms) {
  std::vector<int> terms;
  Index count = 0, points = 0;
  for (int degree : p.degrees) {
    terms.push_back((first_terms - 1 + terms.size()) % 3 + 1);
    count += terms.back();
    points += terms.back() * degree;
  }
  const Index columns = by_angle ? p.columns : 1, elements = by_angle ? p.columns / 8 : 1;
  std::vector<int> later;
  for (int element : {0, 2, 2, 9, 17, 17, 70}) {
    if (by_angle && element < elements) later.push_back(element);
  }
  return {arrays.between(mechanisms, -0.3, 0.9),
          arrays.integers(terms),
          arrays.between(points * columns, 0.1, 0.4),
          arrays.reals(count * mechanisms * columns, 0.02),
          arrays.reals(p.rows * mechanisms * elements, 0.02),
          by_angle,
          arrays.integers(later),
          arrays.between(later.size() * p.rows * 8, 0, 0.2),
          arrays.reals(later.size() * p.rows * mechanisms, 0.02)};
}

// Gives every other row the weights of its element's first radial term, in all columns but some.
void share_weights(Arrays& arrays, SpectralProblem& p) {
  Relaxation& relaxation = p.relaxation;
  Values radial(relaxation.radial_weights.begin(), relaxation.radial_weights.end());
  Values polar(relaxation.polar_weights.begin(), relaxation.polar_weights.end());
  const Index columns = relaxation.by_angle ? p.columns : 1;
  const Index elements = relaxation.by_angle ? p.columns / spectral_degree : 1;
  for (Index element = 0, row = 0, term = 0; element < p.degrees.size; ++element) {
    for (Index j = 0; j < p.mechanisms(); ++j) {
      double* const weights = &radial[(term * p.mechanisms() + j) * columns];
      std::fill_n(weights, std::min<Index>(columns, 70), *weights);
      for (Index i = row; i < row + p.degrees[element]; i += 2) {
        std::fill_n(&polar[(i * p.mechanisms() + j) * elements], elements, *weights);
      }
    }
    row += p.degrees[element];
    term += relaxation.terms[element];
  }
  relaxation.radial_weights = arrays.keep(radial);
  relaxation.polar_weights = arrays.keep(polar);
}

struct Case {
  std::vector<int> degrees;
  int elements;
  Index mechanisms = 3, samples = 1;
  Scenario scenario = {};
  std::vector<std::pair<Index, Index>> blockings = {};
  int first_terms = 1;
};

void check(const Case& given) {
  const std::pair<Medium, bool> media[] = {{Medium::layered, false},
                                           {Medium::layered, true},
                                           {Medium::varying, false},
                                           {Medium::arbitrary, true}};
  for (const auto& [medium, by_angle] : media) {
    Arrays arrays;
    SpectralProblem p =
        spectral_problem(arrays, given.degrees, given.elements, given.samples, medium);
    p.relaxation = relaxation(arrays, p, given.mechanisms, by_angle, given.first_terms);
    share_weights(arrays, p);
    SCOPED_TRACE(testing::Message() << p.rows << " x " << p.columns << ", medium " << int(medium)
                                    << ", by angle " << by_angle);
    std::vector<Builder> variants{builder(p)};
    for (const auto& blocking : given.blockings) {
      std::tie(p.strip_width, p.sweep_steps) = blocking;
      variants.push_back(builder(p));
    }
    check_variants(variants, naive(p), given.scenario);
  }
}

TEST(Relaxing, EveryRadialDegreeWithEachNumberOfTerms) {
  for (int terms : {1, 2, 3}) check({{8, 1, 5, 2, 7, 3, 6, 4}, 19, 2, 1, {4, 0, 1}, {}, terms});
}

TEST(Relaxing, AnyNumberOfMechanisms) {
  for (Index mechanisms : {1, 4, 9}) check({{2, 3}, 9, mechanisms});
}

TEST(Relaxing, WholeAndPartialGroupsOfPolarElements) {
  for (int elements : {1, 2, 3, 4, 7, 8, 16, 17}) check({{2, 1}, elements});
}

TEST(Relaxing, SeveralSamples) { check({{4, 1}, 9, 2, 5, {5, 0, 2}}); }

TEST(Relaxing, AnyBlocking) {
  check({{3, 1, 2}, 99, 2, 1, {19, 0, 1}, {{1, 0}, {128, 0}, {200, 2}, {999, 5}}});
}

TEST(Relaxing, ThreadsShareTheDiamonds) { check({{8, 2, 1}, 150, 3, 1, {9, 2, 3}, {{192, 0}}}); }

}  // namespace
}  // namespace ranktwo::tests
