// Sparse factors on the device. The rows depend on each other, so a thread takes one sample.
#pragma once

#include "factors/factors.hpp"
#include "portable/device.hpp"

namespace ranktwo::portable {

class DeviceFactors {
 public:
  explicit DeviceFactors(const Factors& factors);
  // Solves in place on an array (row, sample).
  void solve(const Space& space, double* values, Index samples) const;

 private:
  Array<simd::Supernode> blocks_;
  Array<int> rows_;
  Array<double> pivots_, lower_, upper_;
};

}  // namespace ranktwo::portable
