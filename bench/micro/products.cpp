// Leapfrog steps as sparse and dense products. Each system is skew-symmetric, and so stays bounded.
#include "measure.hpp"

namespace ranktwo::micro {
namespace {

// The shear-wave grid as matrices: two stresses a node, each the difference of two velocities.
void sparse(benchmark::State& state) {
  const Index rows = state.range(0), columns = state.range(1), samples = state.range(2);
  const Index nodes = rows * columns, v = 1, s = v + nodes, y = s + 2 * nodes;
  Sparse stresses(nodes), velocities(2 * nodes);
  for (Index node = 0; node < nodes; ++node) {
    if (node >= columns) velocities.add(2 * (node - columns) + 1, -0.3);
    if (node % columns > 0) velocities.add(2 * (node - 1), -0.3);
    for (Index radial : {0, 1}) {
      if (radial ? node + columns < nodes : (node + 1) % columns > 0) {
        stresses.add(node, -0.3);
        stresses.add(node + (radial ? columns : 1), 0.3);
        velocities.add(2 * node + radial, 0.3);
      }
      stresses.end_row();
    }
    velocities.end_row();
  }
  const Sparse source(1, 0), receiver(nodes, nodes - columns / 2);
  const Program<SparseStage> program{y + 1,
                                     1,
                                     samples,
                                     1,
                                     {{source.csr(), {}, 0, v + nodes / 2, true},
                                      {velocities.csr(), {}, s, v, true},
                                      {stresses.csr(), {}, v, s, true}},
                                     {receiver.csr(), {}, v, y, false}};
  const double entries = stresses.values.size() + velocities.values.size(), unknowns = 3 * nodes;
  // An unknown is read as a source, and read and written as a target.
  measure_steps(state, program, samples > 1 ? 4 : 20,
                {2 * entries * samples, 12 * entries + (4 + 24 * samples) * unknowns});
}

void dense(benchmark::State& state) {
  constexpr Index outputs = 2;
  const Index velocities = state.range(0), stresses = state.range(1), samples = state.range(2);
  const Index s = 1, v = s + stresses, y = v + velocities;
  const double scale = 0.5 / std::sqrt(velocities + stresses);
  // The input's row lies before the stresses, so the forcing is the first column.
  const auto forces = uniform(velocities * (1 + stresses), -scale, scale);
  const auto receivers = uniform(outputs * velocities, -1, 1);
  std::vector<double> strains(stresses * velocities);
  for (Index i = 0; i < stresses * velocities; ++i) {
    strains[i] = -forces[i % velocities * (1 + stresses) + 1 + i / velocities];
  }
  const Program<DenseStage> program{
      y + outputs,
      1,
      samples,
      1,
      {{velocities, 1 + stresses, forces, 0, v, true}, {stresses, velocities, strains, v, s, true}},
      {outputs, velocities, receivers, v, y, false}};
  const double entries = forces.size() + strains.size(), flops = 2 * entries * samples;
  measure_steps(state, program, std::clamp<Index>(1e10 / flops, 1, 100),
                {flops, 8 * entries + 24.0 * (velocities + stresses) * samples});
}

void on_a_grid(benchmark::internal::Benchmark* all) {
  all->ArgNames({"rows", "columns", "samples"})->UseRealTime()->Unit(benchmark::kMillisecond);
}

void reduced(benchmark::internal::Benchmark* all) {
  all->ArgNames({"velocities", "stresses", "samples"})
      ->UseRealTime()
      ->Unit(benchmark::kMillisecond);
}

BENCHMARK(sparse)->Name("spmv")->Apply(on_a_grid)->Args({512, 2048, 1});
BENCHMARK(sparse)->Name("spmm")->Apply(on_a_grid)->Args({512, 2048, 16});
BENCHMARK(dense)
    ->Name("gemv")
    ->Apply(reduced)
    ->Args({436, 417, 1})
    ->Args({256, 256, 1})
    ->Args({1024, 1024, 1})
    ->Args({4096, 4096, 1});
BENCHMARK(dense)
    ->Name("gemm")
    ->Apply(reduced)
    ->Args({436, 417, 512})
    ->Apply([](benchmark::internal::Benchmark* all) {
      for (int size : {256, 1024, 4096}) {
        for (int samples : {16, 1024}) all->Args({size, size, samples});
      }
    });

}  // namespace
}  // namespace ranktwo::micro
