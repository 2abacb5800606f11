#include <cmath>

#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

Naive naive(const StencilProblem& p) {
  return naive_shell(p, [=](const double* u, double* v) {
    for (Index node = 0; node < p.nodes(); ++node) {
      const Index row = node / p.columns, column = node % p.columns;
      const Index i = p.layered() ? row : node, j = p.layered() ? column : node;
      const double lateral = p.layered() ? p.lateral[row] : 1;
      if (row + 1 < p.rows) v[node] += p.north[i] * (u[node + p.columns] - u[node]);
      if (row > 0) v[node] += p.south[i] * (u[node - p.columns] - u[node]);
      if (column + 1 < p.columns) v[node] += lateral * p.east[j] * (u[node + 1] - u[node]);
      if (column > 0) v[node] += lateral * p.west[j] * (u[node - 1] - u[node]);
    }
  });
}

// Coefficients that point out of the grid are not zero, and must be ignored.
StencilProblem shell(Arrays& arrays, bool layered, Index rows, Index columns, Index samples) {
  const Index nodes = rows * columns;
  const auto field = [&](Index size) { return arrays.between(layered ? size : nodes, 0.1, 0.4); };
  return {{rows, columns, samples, arrays.sparse(3, nodes, 5), arrays.sparse(9, nodes, 7)},
          field(rows),
          field(rows),
          field(columns),
          field(columns),
          arrays.between(layered ? rows : 0, 0.5, 1)};
}

void check_blockings(StencilProblem problem, const Scenario& scenario) {
  SCOPED_TRACE(testing::Message() << problem.rows << " x " << problem.columns << ", "
                                  << problem.samples << " samples, layered " << problem.layered());
  std::vector<Builder> variants;
  for (const auto& [width, steps] :
       {std::pair{0, 0}, {1, 1}, {2, 5}, {7, 2}, {10, 3}, {16, 8}, {33, 4}, {21, 20}, {9999, 1}}) {
    problem.strip_width = width;
    problem.sweep_steps = steps;
    variants.push_back(builder(problem));
  }
  check_variants(variants, naive(problem), scenario);
}

TEST(Stencil, AnyGridAndBlocking) {
  Arrays arrays;
  for (bool layered : {true, false}) {
    for (const auto& [rows, columns] : {std::pair{2, 2}, {3, 17}, {4, 64}, {27, 5}, {7, 131}}) {
      check_blockings(shell(arrays, layered, rows, columns, 1), {25, 0, 1});
    }
  }
}

TEST(Stencil, AnyNumberOfSamples) {
  Arrays arrays;
  for (bool layered : {true, false}) {
    for (Index samples : {2, 7}) check_blockings(shell(arrays, layered, 3, 41, samples), {});
  }
}

TEST(Stencil, TheTunedBlockingOfAWideGrid) {
  Arrays arrays;
  for (bool layered : {true, false}) {
    const StencilProblem problem = shell(arrays, layered, 31, 1103, 2);
    check(problem, naive(problem), {14, 0, 5});
  }
}

TEST(Stencil, StripsSleepUntilTheWaveArrives) {
  Arrays arrays;
  for (bool layered : {true, false}) {
    for (int source : {0, 69, 148}) {
      StencilProblem problem = shell(arrays, layered, 3, 149, source == 69 ? 2 : 1);
      problem.forcing = arrays.picking({149 + source}, problem.nodes());
      problem.receivers = arrays.picking({0, 20, 48, 149 + 70, 100, 130, 446}, problem.nodes());
      check_blockings(problem, {50, 0, 1, true});
    }
  }
}

TEST(Stencil, WithoutInputsOrOutputs) {
  Arrays arrays;
  StencilProblem problem = shell(arrays, true, 3, 9, 2);
  problem.forcing = problem.receivers = arrays.picking({}, problem.nodes());
  check(problem, naive(problem), {30, 0, 1});
}

TEST(Stencil, OneSampleCannotSpoilTheNext) {
  Arrays arrays;
  const StencilProblem problem = shell(arrays, true, 4, 9, 2);
  Runtime::limit_threads(1);
  for (const std::string& kernels : kernel_sets()) {
    Values inputs(2 * 3 * 10, 1.0), state(2 * 72);
    inputs[0] = NAN;
    const auto stepper = build(kernels, problem);
    stepper->advance({10, 10, 1, inputs.data(), nullptr});
    stepper->read(0, 72, state.data());
    const auto is_nan = [](double value) { return std::isnan(value); };
    EXPECT_TRUE(std::any_of(state.begin(), state.begin() + 72, is_nan)) << kernels;
    EXPECT_TRUE(std::none_of(state.begin() + 72, state.end(), is_nan)) << kernels;
  }
}

}  // namespace
}  // namespace ranktwo::tests
