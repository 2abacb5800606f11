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
    for (Index j = 0; j < problem.mechanisms(); ++j) {
      for (Index node = 0; node < (grid.layered() ? 1 : spectral_degree); ++node) {
        add([&](Index e) { return problem.radial_weight(term, j, e * spectral_degree + node); });
      }
    }
  }

  // Whether a row has this radial term's weights, but for rounding, as where Q is constant.
  bool shares_weights(Index row, Index term) const {
    const Index first = group * grid.tile_columns();
    const Index last =
        std::min(first + (grid.layered() ? 1 : grid.tile_columns()), problem.columns - 1);
    for (Index j = 0; j < problem.mechanisms(); ++j) {
      for (Index column = first; column < last; ++column) {
        const double polar = problem.polar_weight(row, j, column / spectral_degree);
        const double radial = problem.radial_weight(term, j, column);
        if (!(std::abs(polar - radial) <= 1e-13 * std::abs(polar))) return false;
      }
    }
    return true;
  }

  // `share` is the row of `radial_shares` at which this term starts.
  void later_radial(Index element, Index share) const {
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

  // The number of a polar element's later term, counted from 0, or -1 if it has no such term.
  Index later_term(Index element, Index number) const {
    const Span<int> later = problem.relaxation.later_elements;
    const auto [first, last] = std::equal_range(later.begin(), later.end(), element);
    return number < last - first ? first - later.begin() + number : -1;
  }

  // The most that any element of the group has.
  int polar_terms() const {
    int later = 0;
    for (Index element = group * grid.lanes; element < (group + 1) * grid.lanes; ++element) {
      while (later_term(element, later) >= 0) ++later;
    }
    return 1 + later;
  }

  void later_polar(Index row, Index number) const {
    for (const Span<double> field :
         {problem.relaxation.later_weights, problem.relaxation.later_stiffness}) {
      const Index width = field.size / problem.relaxation.later_elements.size / problem.rows;
      for (Index i = 0; i < width; ++i) {
        add([&](Index element) {
          const Index term = later_term(element, number);
          return term < 0 ? 0.0 : field[(term * problem.rows + row) * width + i];
        });
      }
    }
  }
};

}  // namespace

SpectralMemory::SpectralMemory(const SpectralProblem& problem, const SpectralOperator& grid)
    : mechanisms(problem.mechanisms()),
      pitch_(mechanisms ? (mechanisms * spectral_degree + 1) * grid.lanes : 0),
      group_stride_(grid.layered() ? 0 : grid.elements()) {
  if (mechanisms == 0) return;
  std::vector<double> values;
  for (Index group = 0; group < (grid.layered() ? 1 : grid.groups); ++group) {
    const Packer packer{problem, grid, group, values};
    for (Index element = 0, term = 0, share = 0; element < grid.elements(); ++element) {
      const Index first = grid.first_row(element), rows = grid.rows_in(element);
      Places& places = tiles_.emplace_back();
      places.radial_terms = element < problem.degrees.size ? problem.relaxation.terms[element] : 0;
      places.polar_terms = packer.polar_terms();
      for (Index i = 0; i < rows && places.radial_terms; ++i) {
        places.shared_rows |= packer.shares_weights(first + i, term) << i;
      }
      places.polar_weights = values.size();
      for (Index row = first; row < first + rows; ++row) packer.polar_weights(row);
      places.later_polar = values.size();
      for (Index row = first; row < first + rows; ++row) {
        for (Index i = 1; i < places.polar_terms; ++i) packer.later_polar(row, i - 1);
      }
      places.radial_weights = values.size();
      for (Index i = 0; i < places.radial_terms; ++i) packer.radial_weights(term++);
      places.later_radial = values.size();
      for (Index i = 1; i < places.radial_terms; ++i)
        packer.later_radial(element, share + i * rows);
      share += places.radial_terms * rows;
    }
  }
  decays_ = Buffer<double>(label, problem.relaxation.decays);
  values_ = Buffer<double>(label, Span<double>(values));
}

}  // namespace ranktwo::tuned
