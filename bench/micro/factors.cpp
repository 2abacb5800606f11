// Sparse factors of a heat cube's step matrix: forming them, and a step that is one solve.
#include <array>

#include "factors/elimination.hpp"
#include "measure.hpp"
#include "runtime/selection.hpp"

namespace ranktwo::micro {
namespace {

using Point = std::array<Index, 3>;

struct Cube {
  explicit Cube(Index length) : side(length), matrix(length * length * length) {
    for (Index node = 0; node < matrix.columns; ++node) {
      for (Index stride : {side * side, side, Index{1}}) {
        if (node / stride % side > 0) matrix.add(node - stride, -1);
      }
      matrix.add(node, 7);
      for (Index stride : {Index{1}, side, side * side}) {
        if (node / stride % side < side - 1) matrix.add(node + stride, -1);
      }
      matrix.end_row();
    }
    dissect({0, 0, 0}, {side, side, side});
  }

  // The two halves of a box, and then the plane between them.
  void dissect(const Point& corner, const Point& extent) {
    const Index volume = extent[0] * extent[1] * extent[2];
    if (volume == 1) order.push_back(int((corner[0] * side + corner[1]) * side + corner[2]));
    if (volume <= 1) return;
    const auto axis = std::max_element(extent.begin(), extent.end()) - extent.begin();
    const Index half = extent[axis] / 2;
    const Index parts[][2] = {{0, half}, {half + 1, extent[axis] - half - 1}, {half, 1}};
    for (const auto& [offset, length] : parts) {
      Point start = corner, size = extent;
      start[axis] += offset;
      size[axis] = length;
      dissect(start, size);
    }
  }

  std::shared_ptr<Factors> factorise(double& work) const {
    Elimination elimination(host_simd(), {matrix.csr(), {}, order});
    work = elimination.advance(INFINITY);
    return elimination.factors;
  }

  Index side;
  Sparse matrix;
  std::vector<int> order;
};

void factorise(benchmark::State& state) {
  const Cube cube(state.range(0));
  double work = 0;
  const double entries = cube.factorise(work)->pattern.entries;
  measure(state, {2 * work, 8 * entries}, [&] { cube.factorise(work); });
}

void solve(benchmark::State& state) {
  const Cube cube(state.range(0));
  const Index nodes = cube.matrix.columns, samples = state.range(1);
  double work = 0;
  const auto factors = cube.factorise(work);
  const Sparse source(1, 0), receiver(nodes, nodes / 2);
  const Program<SparseStage> program{
      nodes + 2,
      1,
      samples,
      1,
      {{source.csr(), {}, 0, 1, true}, {{}, {}, 0, 1, false, false, factors}},
      {receiver.csr(), {}, 1, nodes + 1, false}};
  const double entries = factors->pattern.entries;
  measure_steps(state, program, 4, {4 * entries * samples, 16 * entries + 32.0 * nodes * samples});
}

BENCHMARK(factorise)->ArgName("side")->Arg(40)->UseRealTime()->Unit(benchmark::kMillisecond);
BENCHMARK(solve)
    ->ArgNames({"side", "samples"})
    ->Args({40, 1})
    ->Args({40, 32})
    ->UseRealTime()
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace ranktwo::micro
