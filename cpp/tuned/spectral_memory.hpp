// The weights of the memory variables, and the later terms of elements, tile by tile.
#pragma once

#include "simd/kernels.hpp"
#include "tuned/host.hpp"

namespace ranktwo::tuned {

class SpectralOperator;

class SpectralMemory {
 public:
  SpectralMemory(const SpectralProblem& problem, const SpectralOperator& grid);

  // The numbers in a row of a tile. The spare vector keeps rows out of each other's cache sets.
  Index pitch() const { return pitch_; }

  // Fills in all that does not depend on the sample.
  void describe(Index group, Index element, simd::TileMemory& memory) const {
    const Places& places = tiles_[group * group_stride_ + element];
    const double* const values = values_.data();
    memory.mechanisms = static_cast<int>(mechanisms);
    memory.radial_terms = places.radial_terms;
    memory.polar_terms = places.polar_terms;
    memory.shared_rows = places.shared_rows;
    memory.pitch = pitch_;
    memory.decays = decays_.data();
    memory.polar_weights = values + places.polar_weights;
    memory.radial_weights = values + places.radial_weights;
    memory.later_radial = values + places.later_radial;
    memory.later_polar = values + places.later_polar;
  }

  const Index mechanisms;

 private:
  struct Places {
    int radial_terms, polar_terms, shared_rows;
    Index polar_weights, radial_weights, later_radial, later_polar;  // in values_
  };

  Index pitch_, group_stride_;  // in a layered material all groups share their values
  std::vector<Places> tiles_;
  Buffer<double> decays_, values_;
};

}  // namespace ranktwo::tuned
