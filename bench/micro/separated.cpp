// The separated solver: radial systems for many degrees and frequencies, and their sums.
#include "measure.hpp"
#include "separated/problem.hpp"

namespace ranktwo::micro {
namespace {

void separated_sums(benchmark::State& state) {
  constexpr Index nodes = simd::radial_nodes, frequencies = 64, degrees = 512;
  const Index elements = state.range(0), rows = state.range(1), top = elements * (nodes - 1);
  const std::vector<int> orders(elements, nodes - 1), whole_degrees(frequencies, degrees);
  std::vector<double> matrices(elements * nodes * nodes, -1), load(top + 1);
  for (Index row = 0; row < elements * nodes; ++row) matrices[row * nodes + row % nodes] = nodes;
  load[top] = 1;
  std::vector<int> kept;
  for (Index node = top + 1 - nodes; node <= top; ++node) kept.push_back(static_cast<int>(node));
  const auto diagonals = uniform(elements * nodes, 0, 1e-4),
             factors = uniform(2 * frequencies, 1, 2);
  const auto table = uniform(rows * degrees, -1, 1), rates = uniform(frequencies, 0, 1);
  const std::vector<double> no_decay(elements);
  const separated::Problem problem{orders,   matrices, diagonals,     factors, load,  kept,
                                   rows,     table,    whole_degrees, {},      rates, no_decay,
                                   no_decay, 1};
  std::vector<double> sums(2 * frequencies * nodes * rows);
  // An element takes 56 complex multiply-adds, 21 complex products, 6 inverses and its diagonal.
  const double flops = elements * (56 * 8 + 21 * 6 + 6 * 6 + 7 * 4) + 4 * nodes * rows;
  const double seconds =
      measure(state, {flops * frequencies * degrees, 8.0 * (table.size() + sums.size())},
              [&] { separated::solve(problem, sums.data()); });
  state.counters["solve_s"] = seconds / (frequencies * degrees);
}

BENCHMARK(separated_sums)
    ->Name("separated")
    ->ArgNames({"elements", "rows"})
    ->Args({24, 6})
    ->Args({24, 2000})
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace ranktwo::micro
