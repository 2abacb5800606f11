#include "separated/problem.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <stdexcept>
#include <string>

#include "runtime/runtime.hpp"
#include "runtime/selection.hpp"

namespace ranktwo::separated {

using simd::radial_entries;
using simd::radial_nodes;

void validate(const Problem& p) {
  const auto require = [](bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
  };
  const auto within = [](Span<int> values, Index low, Index high) {
    return std::all_of(values.begin(), values.end(), [&](int v) { return low <= v && v <= high; });
  };
  require(p.elements() > 0 && p.elements() < 1 << 24 && within(p.orders, 1, radial_nodes - 1),
          "orders must be one or more, each from 1 to 6");
  require(p.terms() > 0 && p.diagonals.size == p.elements() * p.terms() * radial_nodes &&
              p.matrices.size == p.diagonals.size * radial_nodes,
          "matrices and diagonals must hold every term of every element");
  require(
      p.factors.size == 2 * p.frequencies() * p.terms() && p.whole_degrees.size == p.frequencies(),
      "factors and whole_degrees must go with the rates");
  require(p.slowness.size == p.elements() && p.thickness.size == p.elements(),
          "slowness and thickness must have one entry for each element");
  const Index nodes = std::accumulate(p.orders.begin(), p.orders.end(), Index{1});
  require(p.load.size == nodes, "load must have one entry for each node");
  require(
      p.kept.size > 0 && within(p.kept, 0, nodes - 1) &&
          std::adjacent_find(p.kept.begin(), p.kept.end(), std::greater_equal<>()) == p.kept.end(),
      "kept must be nodes, ascending");
  require(p.rows > 0 && p.table.size % p.rows == 0 && p.table_degrees() % degree_group == 0,
          "table must have rows of whole groups of degrees");
  require(within(p.whole_degrees, 1, p.table_degrees() - p.taper.size),
          "whole_degrees and the taper must lie within the table");
}

Plan::Plan(const Problem& given) : problem(given), first_nodes(given.elements() + 1) {
  std::partial_sum(problem.orders.begin(), problem.orders.end(), first_nodes.begin() + 1);
  const auto loaded = std::find_if(problem.load.begin(), problem.load.end(),
                                   [](double force) { return force != 0; });
  const auto element_of = [&](Index node) {
    return std::upper_bound(first_nodes.begin(), first_nodes.end(), node) - first_nodes.begin() - 1;
  };
  // A load on the top node alone belongs to no element.
  first_loaded = element_of(loaded - problem.load.begin());
  first_kept = std::min<Index>({first_loaded, element_of(problem.kept[0]), problem.elements() - 1});
}

Index Plan::first_element(Index frequency, Index group) const {
  const double degree = group * degree_group;
  Index element = first_kept;
  for (double decay = 0; element > 0 && decay < problem.faded;) {
    const double travelling = problem.rates[frequency] * problem.slowness[--element];
    if (degree <= travelling) continue;
    // A polynomial cannot follow a steeper decay than about this.
    const double steepest = 0.5 + 0.8 * problem.orders[element];
    const double rate = std::sqrt(degree * degree - travelling * travelling);
    decay += std::min(rate * problem.thickness[element], steepest);
  }
  return element;
}

void Plan::combine(Index frequency, double* entries) const {
  const Index terms = problem.terms();
  const double* const factors = &problem.factors[2 * frequency * terms];
  for (Index element = 0; element < problem.elements(); ++element) {
    double* next = entries + 2 * radial_entries * element;
    const auto add = [&](const double* values, Index stride) {
      double real = 0, imaginary = 0;
      for (Index term = 0; term < terms; ++term) {
        real += factors[2 * term] * values[term * stride];
        imaginary += factors[2 * term + 1] * values[term * stride];
      }
      *next++ = real;
      *next++ = imaginary;
    };
    const int order = problem.orders[element];
    const double* const diagonal = &problem.diagonals[element * terms * radial_nodes];
    const double* const matrix = &problem.matrices[element * terms * radial_nodes * radial_nodes];
    for (int turn = 0; turn <= order; ++turn) {
      const int column = simd::node_in_turn(turn, order);
      add(diagonal + column, radial_nodes);
      for (int later = turn; later <= order; ++later) {
        const int row = simd::node_in_turn(later, order);
        add(matrix + row * radial_nodes + column, radial_nodes * radial_nodes);
      }
    }
  }
}

void solve(const Problem& problem, double* sums) {
  validate(problem);
  if (const simd::Kernels* kernels = selected_simd()) return solve_tuned(*kernels, problem, sums);
  if (Runtime::forked()) {
    throw std::invalid_argument("the portable kernels cannot run in a forked process; use spawn");
  }
  solve_portable(problem, sums);
}

}  // namespace ranktwo::separated
