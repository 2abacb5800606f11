// One thread takes one degree at one frequency, with neighbouring degrees on neighbouring threads.
#include "portable/device.hpp"
#include "separated/problem.hpp"

namespace ranktwo::separated {
namespace {

using portable::Array;
using portable::Range;
using portable::to_device;
using Number = Kokkos::complex<double>;
template <class Shape>
using Table = Kokkos::View<Shape, Kokkos::LayoutRight, portable::Space::memory_space>;

// Frequencies are solved together until their factors fill this much.
constexpr Index factor_bytes = 64 << 20;

// Back substitution, in elimination order: x(t) = loads(t) - sum_{k > t} multipliers(t, k) x(k).
struct RadialSystems {
  Array<int> orders, first_nodes;
  Array<double> load;
  Index first_kept;
  Array<double> entries;       // (frequency, element, entry), as Plan::combine writes them
  Array<int> first_elements;   // (frequency, group); negative past the last group
  Table<Number****> factors;   // (frequency, node, later turn or load, degree)
  Table<Number***> solutions;  // (frequency, node, degree); nodes count from element first_kept

  KOKKOS_FUNCTION void operator()(Index system) const {
    constexpr int most = simd::radial_nodes;
    const Index degrees = solutions.extent(2), elements = orders.extent(0);
    const Index frequency = system / degrees, index = system % degrees;
    const Index first = first_elements(system / degree_group), offset = first_nodes(first_kept);
    if (first < 0) return;
    const double curvature = double(index) * (index + 3);
    Number stiffness = 0, force = 0;
    for (Index element = first; element < elements; ++element) {
      const int order = orders(element), node = first_nodes(element);
      const double* entry = &entries(2 * simd::radial_entries * (frequency * elements + element));
      Number matrix[most][most], right[most];
      for (int turn = 0; turn <= order; ++turn) {
        const Number diagonal(curvature * entry[0], curvature * entry[1]);
        for (int row = turn; row <= order; ++row) {
          entry += 2;
          matrix[row][turn] = Number(entry[0], entry[1]);
        }
        entry += 2;
        matrix[turn][turn] += diagonal;
        right[turn] = turn < order ? load(node + simd::node_in_turn(turn, order)) : 0;
      }
      matrix[order - 1][order - 1] += stiffness;
      right[order - 1] += force;
      for (int turn = 0; turn < order; ++turn) {
        const Number inverse = Number(1) / matrix[turn][turn];
        const Index place = node - offset + turn;
        if (element >= first_kept) factors(frequency, place, 0, index) = inverse * right[turn];
        for (int row = turn + 1; row <= order; ++row) {
          const Number multiplier = inverse * matrix[row][turn];
          if (element >= first_kept) factors(frequency, place, row, index) = multiplier;
          for (int i = row; i <= order; ++i) matrix[i][row] -= multiplier * matrix[i][turn];
          right[row] -= multiplier * right[turn];
        }
      }
      stiffness = matrix[order][order];
      force = right[order];
    }
    const int surface = first_nodes(elements);
    solutions(frequency, surface - offset, index) = (force + load(surface)) / stiffness;
    for (Index element = elements - 1; element >= first_kept; --element) {
      const int order = orders(element), node = first_nodes(element) - offset;
      for (int turn = order - 1; turn >= 0; --turn) {
        Number value = factors(frequency, node + turn, 0, index);
        for (int row = turn + 1; row <= order; ++row) {
          value -= factors(frequency, node + turn, row, index) *
                   solutions(frequency, node + simd::node_in_turn(row, order), index);
        }
        solutions(frequency, node + simd::node_in_turn(turn, order), index) = value;
      }
    }
  }
};

struct SumOverDegrees {
  Table<Number***> solutions;
  Array<int> kept;
  Array<double> table, weights;  // (row, degree) and (frequency, degree)
  Index offset, rows;
  Array<double> sums;

  KOKKOS_FUNCTION void operator()(Index i) const {
    const Index degrees = solutions.extent(2), count = kept.extent(0), row = i % rows;
    const Index frequency = i / rows / count, node = kept(i / rows % count) - offset;
    Number sum = 0;
    for (Index index = 0; index < degrees; ++index) {
      const double weight = weights(frequency * degrees + index);
      if (weight == 0) continue;  // it may not have been solved
      sum += weight * table(row * degrees + index) * solutions(frequency, node, index);
    }
    sums(2 * i) = sum.real();
    sums(2 * i + 1) = sum.imag();
  }
};

}  // namespace

void solve_portable(const Problem& problem, double* sums) {
  const Plan plan(problem);
  const Index degrees = problem.table_degrees(), groups = degrees / degree_group;
  const Index offset = plan.first_nodes[plan.first_kept], nodes = problem.load.size - offset;
  const Index entries_each = 2 * simd::radial_entries * problem.elements();
  const Index sums_each = problem.kept.size * problem.rows;
  const Index fitting = factor_bytes / (sizeof(Number) * nodes * simd::radial_nodes * degrees);
  const Index batch = std::max<Index>(std::min(fitting, problem.frequencies()), 1);

  RadialSystems systems{
      to_device("ranktwo::separated::orders", problem.orders),
      to_device("ranktwo::separated::first_nodes", Span<int>(plan.first_nodes)),
      to_device("ranktwo::separated::load", problem.load),
      plan.first_kept,
      {},
      {},
      Table<Number****>("ranktwo::separated::factors", batch, nodes, simd::radial_nodes, degrees),
      Table<Number***>("ranktwo::separated::solutions", batch, nodes, degrees)};
  SumOverDegrees summing{systems.solutions,
                         to_device("ranktwo::separated::kept", problem.kept),
                         to_device("ranktwo::separated::table", problem.table),
                         {},
                         offset,
                         problem.rows,
                         Array<double>("ranktwo::separated::sums", 2 * batch * sums_each)};

  for (Index start = 0; start < problem.frequencies(); start += batch) {
    const Index count = std::min(batch, problem.frequencies() - start);
    std::vector<double> entries(count * entries_each), weights(count * degrees);
    std::vector<int> firsts(count * groups, -1);
    for (Index i = 0; i < count; ++i) {
      plan.combine(start + i, &entries[i * entries_each]);
      for (Index group = 0; group < problem.groups(start + i); ++group) {
        firsts[i * groups + group] = static_cast<int>(plan.first_element(start + i, group));
      }
      for (Index j = 0; j < degrees; ++j) weights[i * degrees + j] = problem.weight(start + i, j);
    }
    systems.entries = to_device("ranktwo::separated::entries", Span<double>(entries));
    systems.first_elements = to_device("ranktwo::separated::first_elements", Span<int>(firsts));
    summing.weights = to_device("ranktwo::separated::weights", Span<double>(weights));
    Kokkos::parallel_for("ranktwo::portable::radial", Range(0, count * degrees), systems);
    Kokkos::parallel_for("ranktwo::portable::degree_sums", Range(0, count * sums_each), summing);
    using HostArray = Kokkos::View<double*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;
    const Index size = 2 * count * sums_each;
    Kokkos::deep_copy(HostArray(sums + 2 * start * sums_each, size),
                      Kokkos::subview(summing.sums, std::make_pair(Index{0}, size)));
  }
}

}  // namespace ranktwo::separated
