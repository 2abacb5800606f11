// The matrix-free steps, with one source and one receiver.
#include "measure.hpp"

namespace ranktwo::micro {
namespace {

struct Grid {
  explicit Grid(const benchmark::State& state)
      : rows(state.range(0)),
        columns(state.range(1)),
        samples(state.range(2)),
        nodes(rows * columns),
        source(nodes, rows / 2 * columns + 1),
        receiver(nodes, nodes - columns / 2) {}

  Shell shell() const { return {rows, columns, samples, source.csr(), receiver.csr()}; }

  Index rows, columns, samples, nodes;
  Sparse source, receiver;
};

void stencil(benchmark::State& state) {
  const Grid grid(state);
  const bool layered = state.range(3);
  const std::vector<double> by_row(layered ? grid.rows : grid.nodes, 0.2),
      by_column(layered ? grid.columns : grid.nodes, 0.2), lateral(layered ? grid.rows : 0, 1.0);
  const StencilProblem problem{grid.shell(), by_row, by_row, by_column, by_column, lateral};
  // Two differences, four multiply-adds and u += v; a layered medium takes one more product.
  const double flops = layered ? 12 : 11, bytes = 32 + (layered ? 0 : 32);
  const double points = grid.nodes * grid.samples;
  measure_steps(state, problem, 48, {flops * points, bytes * points});
}

// Differences of neighbouring nodes, stored as a full derivative.
std::vector<double> differences(Index elements) {
  constexpr Index width = spectral_degree + 1;
  std::vector<double> entries(elements * spectral_degree * width);
  for (Index point = 0; point < elements * spectral_degree; ++point) {
    entries[point * width + point % spectral_degree] = -1;
    entries[point * width + point % spectral_degree + 1] = 1;
  }
  return entries;
}

void spectral(benchmark::State& state) {
  const Grid grid(state);
  const std::vector<int> degrees(grid.rows / spectral_degree, spectral_degree);
  const auto radial = differences(degrees.size());
  const auto polar = differences(grid.columns / spectral_degree);
  const bool layered = state.range(3);
  std::vector<double> stiffness(grid.nodes, 1.0);
  if (!layered) stiffness[1] = 0.5;
  std::vector<double> inverse_mass(grid.nodes, 0.2);
  for (Index row = 1; row <= grid.rows; ++row) inverse_mass[row * grid.columns - 1] = 0;
  SpectralProblem problem{grid.shell(),
                          degrees,
                          radial,
                          polar,
                          inverse_mass,
                          {stiffness.data(), grid.nodes - grid.columns},
                          {stiffness.data(), grid.nodes - grid.rows}};
  // One Q throughout, so that both directions share each sum over the mechanisms.
  const Index mechanisms = state.range(4);
  const std::vector<int> terms(degrees.size(), 1);
  const std::vector<double> decays(mechanisms, 0.9), shares(grid.rows - 1, 1.0),
      weights(grid.rows * mechanisms, -1e-3);
  problem.relaxation = {
      decays, terms, shares, {weights.data(), Index(degrees.size()) * mechanisms}, weights};
  // For the 8 nodes of an element, in each direction: 8 differences and a 9 x 8 matrix, or D, the
  // stiffness and D^T by even and odd parts. Then the update. Bytes are those of a single step.
  const double flops = 2 * (layered ? 143 : 168) / 8.0 + 5 + 4.5 * mechanisms;
  const double bytes = 32 + (layered ? 0 : 24) + 16 * mechanisms;
  const double points = grid.nodes * grid.samples;
  measure_steps(state, problem, 48, {flops * points, bytes * points});
}

BENCHMARK(stencil)
    ->ArgNames({"rows", "columns", "samples", "layered"})
    ->Args({512, 2048, 1, 1})
    ->Args({512, 2048, 16, 1})
    ->Args({2048, 8192, 1, 1})
    ->Args({512, 2048, 1, 0})
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

BENCHMARK(spectral)
    ->ArgNames({"rows", "columns", "samples", "layered", "mechanisms"})
    // About the grids of PREM at periods of 120, 60, 30 and 15 s.
    ->Args({65, 553, 1, 1, 0})
    ->Args({137, 1057, 1, 1, 0})
    ->Args({137, 1057, 16, 1, 0})
    ->Args({257, 2281, 1, 1, 0})
    ->Args({529, 4689, 1, 1, 0})
    ->Args({137, 1057, 1, 0, 0})
    ->Args({529, 4689, 1, 0, 0})
    ->Args({137, 1057, 1, 1, 3})
    ->Args({529, 4689, 1, 1, 4})
    ->Args({137, 1057, 1, 0, 3})
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace ranktwo::micro
