#include "portable/solve.hpp"

namespace ranktwo::portable {

DeviceFactors::DeviceFactors(const Factors& factors)
    : blocks_(to_device<simd::Supernode>("ranktwo::factors::blocks", factors.pattern.blocks)),
      rows_(to_device<int>("ranktwo::factors::rows", factors.pattern.rows)),
      pivots_(to_device<double>("ranktwo::factors::pivots", factors.pivots)) {
  const simd::Triangles host = factors.triangles();
  const Index entries = factors.pattern.entries;
  lower_ = to_device<double>("ranktwo::factors::lower", {host.lower, entries});
  upper_ = factors.symmetric ? lower_
                             : to_device<double>("ranktwo::factors::upper", {host.upper, entries});
}

void DeviceFactors::solve(const Space& space, double* values, Index samples) const {
  const simd::Triangles factors{blocks_.data(), static_cast<Index>(blocks_.extent(0)),
                                rows_.data(),   lower_.data(),
                                upper_.data(),  pivots_.data()};
  Kokkos::parallel_for(
      "ranktwo::portable::solve", Range(space, 0, samples), KOKKOS_LAMBDA(Index sample) {
        double* const x = values + sample;
        for (Index number = 0; number < factors.count; ++number) {
          const simd::Supernode block = factors.blocks[number];
          const Index width = block.width;
          double* const own = x + block.first * samples;
          for (Index i = 1; i < width + block.below; ++i) {
            const double* const entries = factors.lower + block.values + i * width;
            const Index row = i < width ? block.first + i : factors.rows[block.rows + i - width];
            double sum = 0;
            for (Index k = 0; k < width && k < i; ++k) sum += entries[k] * own[k * samples];
            x[row * samples] += sum;
          }
          for (Index k = 0; k < width; ++k) own[k * samples] /= factors.pivots[block.first + k];
        }
        for (Index number = factors.count - 1; number >= 0; --number) {
          const simd::Supernode block = factors.blocks[number];
          const Index width = block.width;
          double* const own = x + block.first * samples;
          for (Index i = width + block.below - 1; i > 0; --i) {
            const double* const entries = factors.upper + block.values + i * width;
            const Index row = i < width ? block.first + i : factors.rows[block.rows + i - width];
            const double known = x[row * samples];
            for (Index k = 0; k < width && k < i; ++k) own[k * samples] += entries[k] * known;
          }
        }
      });
}

}  // namespace ranktwo::portable
