// Toroidal motion of a spherically symmetric shell. At each complex frequency and each angular
// degree l = 1, 2, ... it is one banded system along the radius,
//
//     sum over terms of factor (matrix + (l - 1)(l + 2) diagonal) U = load,
//
// and the answer is the sum over l of U times the rows of a table.
#pragma once

#include "problems.hpp"
#include "simd/kernels.hpp"

namespace ranktwo::separated {

// Degrees are dropped or solved in groups of this many, whatever the width of a vector.
constexpr Index degree_group = 8;

// Elements go from the bottom up and share their end nodes. Each is stored as if it had
// radial_nodes nodes. Complex numbers are pairs of doubles.
struct Problem {
  Span<int> orders;        // (element): its polynomial order, which is its nodes less one
  Span<double> matrices;   // (element, term, node, node), symmetric
  Span<double> diagonals;  // (element, term, node)
  Span<double> factors;    // (frequency, term), complex
  Span<double> load;       // (node)
  Span<int> kept;          // the nodes whose sums are wanted, ascending

  Index rows = 0;
  Span<double> table;       // (row, degree), with whole groups of degrees
  Span<int> whole_degrees;  // (frequency): this many count in full,
  Span<double> taper;       // and the next ones with these weights

  // A degree decays by thickness sqrt(l^2 - (rate slowness)^2) e-folds in an element. Once it has
  // decayed by `faded` on its way down from the load and the kept nodes, the rest is left out.
  Span<double> rates;                // (frequency)
  Span<double> slowness, thickness;  // (element)
  double faded = 0;

  Index elements() const { return orders.size; }
  Index frequencies() const { return rates.size; }
  Index terms() const { return diagonals.size / (elements() * simd::radial_nodes); }
  Index table_degrees() const { return table.size / rows; }
  Index groups(Index frequency) const {
    return (whole_degrees[frequency] + taper.size + degree_group - 1) / degree_group;
  }
  // The weight of degree l = index + 1 in the sum.
  double weight(Index frequency, Index index) const {
    index -= whole_degrees[frequency];
    return index < 0 ? 1 : index < taper.size ? taper[index] : 0;
  }
};

// Throws std::invalid_argument for anything that could take a kernel out of bounds.
void validate(const Problem& problem);

// What both kinds of kernel need to know of a problem.
struct Plan {
  explicit Plan(const Problem& given);
  // The lowest element that this group of degrees reaches.
  Index first_element(Index frequency, Index group) const;
  // Writes each element's radial_entries complex numbers at this frequency, as simd/radial.hpp
  // reads them.
  void combine(Index frequency, double* entries) const;

  const Problem& problem;
  std::vector<int> first_nodes;  // (element), and then the top node
  Index first_loaded;            // no element below this one holds a load,
  Index first_kept;              // nor below this one a load or a kept node
};

// Each writes sums (frequency, kept node, row), complex.
void solve(const Problem& problem, double* sums);
void solve_tuned(const simd::Kernels& kernels, const Problem& problem, double* sums);
void solve_portable(const Problem& problem, double* sums);

}  // namespace ranktwo::separated
