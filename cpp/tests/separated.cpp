#include <complex>
#include <cstring>
#include <numeric>

#include "separated/problem.hpp"
#include "tests/arrays.hpp"
#include "tests/harness.hpp"

namespace ranktwo::tests {
namespace {

using Number = std::complex<double>;
using separated::Problem;
constexpr Index most = simd::radial_nodes, terms = 3;

// Plain elimination on the whole matrix, of the elements from `first` up.
std::vector<Number> naive_solution(const Problem& p, Index frequency, double degree, Index first) {
  const Index size = p.load.size;
  std::vector<Number> matrix(size * size), x(p.load.begin(), p.load.end());
  Index lowest = 0;
  for (Index element = 0, node = 0; element < p.elements(); node += p.orders[element++]) {
    if (element == first) lowest = node;
    for (Index term = 0; term < terms && element >= first; ++term) {
      const double* const factor = &p.factors[2 * (frequency * terms + term)];
      for (Index i = 0; i <= p.orders[element]; ++i) {
        const Index row = (element * terms + term) * most + i;
        for (Index j = 0; j <= p.orders[element]; ++j) {
          const double lateral = i == j ? (degree - 1) * (degree + 2) * p.diagonals[row] : 0;
          matrix[(node + i) * size + node + j] +=
              Number(factor[0], factor[1]) * (p.matrices[row * most + j] + lateral);
        }
      }
    }
  }
  for (Index k = lowest; k < size; ++k) {
    for (Index i = lowest; i < size; ++i) {
      if (i == k) continue;
      const Number ratio = matrix[i * size + k] / matrix[k * size + k];
      for (Index j = k; j < size; ++j) matrix[i * size + j] -= ratio * matrix[k * size + j];
      x[i] -= ratio * x[k];
    }
  }
  for (Index k = lowest; k < size; ++k) x[k] /= matrix[k * size + k];
  return x;
}

std::vector<Number> naive_sums(const Problem& p) {
  const separated::Plan plan(p);
  std::vector<Number> sums(p.frequencies() * p.kept.size * p.rows);
  for (Index f = 0; f < p.frequencies(); ++f) {
    for (Index i = 0; i < p.whole_degrees[f] + p.taper.size; ++i) {
      const auto x =
          naive_solution(p, f, i + 1, plan.first_element(f, i / separated::degree_group));
      const double weight = i < p.whole_degrees[f] ? 1 : p.taper[i - p.whole_degrees[f]];
      for (Index k = 0; k < p.kept.size * p.rows; ++k) {
        sums[f * p.kept.size * p.rows + k] +=
            weight * p.table[k % p.rows * p.table_degrees() + i] * x[p.kept[k / p.rows]];
      }
    }
  }
  return sums;
}

Problem random_problem(Arrays& arrays, const std::vector<int>& orders, Index loaded,
                       const std::vector<int>& kept, Index rows, double faded) {
  const Index elements = orders.size(), nodes = std::accumulate(orders.begin(), orders.end(), 1);
  const auto entries = arrays.reals(elements * terms * most * most);
  Values matrices(entries.size), load(nodes);
  for (Index n = 0; n < entries.size; ++n) {
    const Index i = n / most % most, j = n % most, block = n - i * most - j;
    matrices[n] = entries[n] + entries[block + j * most + i] + 15 * (i == j);
  }
  for (Index node = loaded; node < nodes; node += 2) load[node] = 1 + node;
  return {arrays.integers(orders),
          arrays.keep(matrices),
          arrays.between(elements * terms * most, 0, 0.01),
          arrays.between(2 * 4 * terms, 0.2, 1),
          arrays.keep(load),
          arrays.integers(kept),
          rows,
          arrays.reals(rows * 32),
          arrays.integers({1, 5, 13, 29}),
          arrays.reals(3),
          arrays.between(4, 0, 3),
          arrays.between(elements, 0, 3),
          arrays.between(elements, 0.05, 0.1),
          faded};
}

void check(const Problem& problem) {
  const auto expected = naive_sums(problem);
  for (const std::string& kernels : kernel_sets()) {
    SCOPED_TRACE(kernels);
    std::vector<Number> base;
    for (int threads = 1; threads <= most_threads; ++threads) {
      Runtime::limit_threads(threads);
      std::vector<Number> sums(expected.size(), NAN);
      double* const target = reinterpret_cast<double*>(sums.data());
      if (kernels == "eight_lanes") {
        separated::solve_tuned(stand_in(), problem, target);
      } else {
        select_kernels(kernels);
        separated::solve(problem, target);
      }
      for (std::size_t i = 0; i < sums.size(); ++i) {
        ASSERT_LT(std::abs(sums[i] - expected[i]), 1e-10 * std::abs(expected[i])) << i;
      }
      if (threads == 1) base = sums;
      ASSERT_EQ(std::memcmp(sums.data(), base.data(), sums.size() * sizeof(Number)), 0);
    }
  }
}

TEST(Separated, EveryOrderAndPlace) {
  Arrays arrays;
  const std::vector<int> orders{3, 6, 1, 5, 2, 4};
  check(random_problem(arrays, orders, 21, {15, 16, 17}, 5, INFINITY));
  check(random_problem(arrays, orders, 0, {21}, 1, INFINITY));
  check(random_problem(arrays, orders, 9, {0, 4, 10, 21}, 4, INFINITY));
  check(random_problem(arrays, {1}, 1, {0, 1}, 9, INFINITY));
}

TEST(Separated, DeepElementsAreLeftOut) {
  Arrays arrays;
  const Problem problem = random_problem(arrays, {2, 2, 3, 2, 4, 6}, 19, {13, 14}, 2, 2);
  EXPECT_EQ(separated::Plan(problem).first_element(3, 0), 0);
  EXPECT_GT(separated::Plan(problem).first_element(3, 3), 0);
  check(problem);
}

TEST(Separated, RefusesWhatWouldLeaveItsArrays) {
  Arrays arrays;
  const Problem good = random_problem(arrays, {2, 3}, 5, {1, 2}, 2, 2);
  const std::function<void(Problem&)> faults[] = {
      [&](Problem& p) { p.orders = arrays.integers({7, 1}); },
      [&](Problem& p) { p.kept = arrays.integers({2, 6}); },
      [&](Problem& p) { p.kept = arrays.integers({2, 1}); },
      [&](Problem& p) { p.whole_degrees = arrays.integers({1, 5, 13, 30}); },
      [](Problem& p) { p.rows = 0; },
      [](Problem& p) { --p.load.size; },
      [](Problem& p) { --p.matrices.size; },
      [](Problem& p) { --p.factors.size; },
      [](Problem& p) { --p.slowness.size; }};
  for (const auto& spoil : faults) {
    Problem problem = good;
    spoil(problem);
    EXPECT_THROW(separated::validate(problem), std::invalid_argument);
  }
}

}  // namespace
}  // namespace ranktwo::tests
