// The grid's tiles, and the coefficients that each one needs. All samples share them.
#pragma once

#include "simd/kernels.hpp"
#include "tuned/host.hpp"

namespace ranktwo::tuned {

// A tile is one radial element, without its top row, by one group of `lanes` neighbouring polar
// elements, without their right edges. The top row of the grid counts as one more radial element,
// and the last column as one more polar element.
class SpectralOperator {
 public:
  SpectralOperator(const SpectralProblem& problem, Index vector_lanes);

  bool layered() const { return layered_; }
  Index elements() const { return Index(first_rows_.size()) - 1; }
  Index first_row(Index element) const { return first_rows_[element]; }
  Index rows_in(Index element) const { return first_rows_[element + 1] - first_rows_[element]; }
  Index element_of(Index row) const {
    return std::upper_bound(first_rows_.begin(), first_rows_.end(), row) - first_rows_.begin() - 1;
  }
  Index group_of(Index column) const { return column / tile_columns(); }
  Index tile_columns() const { return spectral_degree * lanes; }
  Index tile(Index group, Index element) const { return element * groups + group; }

  // Where a node is in an array (group, row, vector, lane) that has `vectors` in a row.
  Index place(Index row, Index column, Index vectors) const {
    return ((group_of(column) * rows + row) * vectors + column % spectral_degree) * lanes +
           column / spectral_degree % lanes;
  }

  // The numbers in a row of a tile. A layered material has no coefficients by node.
  Index state_pitch() const { return simd::SpectralTile::state_vectors * lanes; }
  Index coefficient_pitch() const {
    return layered_ ? 0 : simd::SpectralTile::coefficient_vectors * lanes;
  }
  Index group_size() const { return rows * state_pitch(); }

  // Fills in all that does not depend on the sample.
  void describe(Index group, Index element, simd::SpectralTile& tile) const {
    const Index row = first_rows_[element];
    tile.rows = static_cast<int>(rows_in(element));
    tile.radial = radial_[element];
    tile.polar = polar_[group];
    if (layered_) {
      tile.by_row = &by_row_[row];
      tile.by_column = &by_column_[group * tile_columns()];
    } else {
      tile.coefficients = &by_node_[(group * rows + row) * coefficient_pitch()];
    }
  }

  // In a layered material: the table of a radial element. If the material relaxes, it is that of
  // the term which starts at the row `share` of the shares.
  std::vector<double> assembled_radial(const SpectralProblem& problem, Index element,
                                       Index share) const;

  const Index lanes, rows, groups;

 private:
  bool set_up_layered(const SpectralProblem& problem);
  void set_up_general(const SpectralProblem& problem);
  void add_radial(simd::ElementForm form, const std::vector<double>& table, Index start);
  void set_polar(Index element, const std::vector<double>& table);

  bool layered_;
  std::vector<Index> first_rows_, first_entries_, first_shares_;  // by radial element
  std::vector<double> row_inverse_mass_, row_stiffness_;  // layered material: the radial factors
  std::vector<simd::ElementTable> radial_, polar_;
  Buffer<double> radial_entries_, polar_entries_, by_row_, by_column_, by_node_;
};

}  // namespace ranktwo::tuned
