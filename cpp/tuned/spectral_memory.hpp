// The weights of the memory variables, and the later terms of radial elements, tile by tile.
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
    const Element& places = elements_[element];
    const double* const values = &values_[group * group_size_];
    memory.mechanisms = static_cast<int>(mechanisms);
    memory.terms = places.terms;
    memory.pitch = pitch_;
    memory.decays = decays_.data();
    memory.polar_weights = values + places.polar_weights;
    memory.radial_weights = values + places.radial_weights;
    memory.later_terms = values + places.later_terms;
  }

  const Index mechanisms;

 private:
  struct Element {
    int terms;
    Index polar_weights, radial_weights, later_terms;  // places in a group's values
  };

  Index pitch_, group_size_ = 0;  // in a layered material all groups share their values
  std::vector<Element> elements_;
  Buffer<double> decays_, values_;
};

}  // namespace ranktwo::tuned
