#include "tuned/spectral_memory.hpp"

#include "tuned/element_tables.hpp"
#include "tuned/spectral_operator.hpp"

namespace ranktwo::tuned {
namespace {

constexpr char label[] = "ranktwo::spectral::memory_weights";

// Appends what the tiles of one group read, in the layouts that simd/kernels.hpp gives.
struct Packer {
  const SpectralProblem& problem;
  const SpectralOperator& grid;
  Index group;
  std::vector<double>& values;

  // One number, or a vector of value(polar element), which is zero beyond the grid.
  template <class Value>
  void add(const Value& value) const {
    if (grid.layered()) return values.push_back(value(0));
    for (Index element = group * grid.lanes; element < (group + 1) * grid.lanes; ++element) {
      values.push_back(element < problem.columns / spectral_degree ? value(element) : 0.0);
    }
  }

  void polar_weights(Index row) const {
    for (Index j = 0; j < problem.mechanisms(); ++j) {
      add([&](Index element) { return problem.polar_weight(row, j, element); });
    }
  }

  void radial_weights(Index term) const {
    for (Index node = 0; node < (grid.layered() ? 1 : spectral_degree); ++node) {
      for (Index j = 0; j < problem.mechanisms(); ++j) {
        add([&](Index e) { return problem.radial_weight(term, j, e * spectral_degree + node); });
      }
    }
  }

  // `share` is the row of `radial_shares` at which this term starts.
  void later_term(Index element, Index share) const {
    if (grid.layered()) {
      const auto table = grid.assembled_radial(problem, element, share);
      values.insert(values.end(), table.begin(), table.end());
      return;
    }
    for (Index point = 0; point < grid.rows_in(element); ++point) {
      const double* const stiffness =
          &problem.radial_stiffness[(grid.first_row(element) + point) * problem.columns];
      for (Index node = 0; node < spectral_degree; ++node) {
        add([&](Index polar_element) {
          const Index column = polar_element * spectral_degree + node;
          return stiffness[column] * problem.radial_share(share + point, column);
        });
      }
    }
  }
};

}  // namespace

SpectralMemory::SpectralMemory(const SpectralProblem& problem, const SpectralOperator& grid)
    : mechanisms(problem.mechanisms()),
      pitch_(mechanisms ? (mechanisms * spectral_degree + 1) * grid.lanes : 0) {
  if (mechanisms == 0) return;
  std::vector<double> values;
  for (Index group = 0; group < (grid.layered() ? 1 : grid.groups); ++group) {
    const Packer packer{problem, grid, group, values};
    for (Index element = 0, term = 0, share = 0; element < grid.elements(); ++element) {
      const Index rows = grid.rows_in(element);
      Element places{element < problem.degrees.size ? problem.relaxation.terms[element] : 0, 0, 0, 0};
      places.polar_weights = values.size();
      for (Index row = 0; row < rows; ++row) packer.polar_weights(grid.first_row(element) + row);
      places.radial_weights = values.size();
      for (Index i = 0; i < places.terms; ++i) packer.radial_weights(term++);
      places.later_terms = values.size();
      for (Index i = 1; i < places.terms; ++i) packer.later_term(element, share + i * rows);
      share += places.terms * rows;
      if (group == 0) elements_.push_back(places);
    }
    if (group == 0 && !grid.layered()) group_size_ = values.size();
  }
  decays_ = Buffer<double>(label, problem.relaxation.decays);
  values_ = Buffer<double>(label, Span<double>(values));
}

}  // namespace ranktwo::tuned
