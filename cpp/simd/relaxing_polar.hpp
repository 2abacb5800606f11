// The polar forces of a tile whose material relaxes. This pass also visits the memory variables.
#pragma once

#include "simd/tile_memory.hpp"

namespace ranktwo::simd {
namespace {

// One row at a time, so that the stores of its memory variables overlap with the products.
template <int fixed, bool two_terms>
void relaxing_layered_polar(const SpectralTile& shared, RadialValues& radial) {
  SpectralTile tile = shared;
  for (int row = 0; row < tile.rows; ++row) {
    prefetch(tile.upcoming_state);
    prefetch(tile.memory.upcoming);
    const Vector scale = splat(tile.by_row[row]);
    Vector values[polar_degree + 1];
    if constexpr (two_terms) {
      remember_two_term_row<fixed>(tile, row, values, radial);
    } else {
      remember_row<true, fixed>(tile, row, values, radial);
    }
    assembled_forces<polar_degree, 1>(
        [&](int i) { return load(tile.polar.entries + i * lanes); },
        [&](int, int node) { return values[node]; },
        [&](int, int node, Vector force) { add_polar(tile, row, node, scale, force); });
  }
  radial_values<true, fixed>(tile, tile.rows, 0, radial);
}

// Adds the forces of all polar terms but the first. This must run before the first term advances
// the memory variables. Forces on the right edge go to `spills`, for the first term to add.
template <bool folded>
void later_polar_terms(const SpectralTile& tile, Vector* spills) {
  const double* weights = tile.memory.later_polar;
  for (int row = 0; row < tile.rows; ++row) {
    spills[row] = Vector{};
    for (int term = 1; term < tile.memory.polar_terms; ++term) {
      const double* const stiffness = weights + tile.memory.mechanisms * lanes;
      Vector values[polar_degree + 1], forces[polar_degree + 1];
      polar_values<false, 0, false>(tile, row, weights, values);
      element_forces<polar_degree, folded>(
          [&](int i) { return load(tile.polar.entries + i * lanes); },
          [&](int node) { return values[node]; },
          [&](int q) { return load(stiffness + q * lanes); }, forces);
      for (int node = 0; node < polar_degree; ++node) {
        add_polar(tile, row, node, coefficient(tile, row, node), forces[node]);
      }
      spills[row] += forces[polar_degree];
      weights = stiffness + polar_degree * lanes;
    }
  }
}

template <bool folded, int fixed>
void relaxing_general_polar(const SpectralTile& shared, RadialValues& radial) {
  Vector spills[spectral_degree];
  if (shared.memory.polar_terms > 1) later_polar_terms<folded>(shared, spills);
  SpectralTile tile = shared;
  for (int row = 0; row < tile.rows; ++row) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    prefetch(tile.memory.upcoming);
    Vector values[polar_degree + 1], forces[polar_degree + 1];
    remember_row<false, fixed>(tile, row, values, radial);
    element_forces<polar_degree, folded>(
        [&](int i) { return load(tile.polar.entries + i * lanes); },
        [&](int node) { return values[node]; },
        [&](int q) { return coefficient(tile, row, SpectralTile::polar_stiffness + q); }, forces);
    if (tile.memory.polar_terms > 1) forces[polar_degree] += spills[row];
    RANKTWO_UNROLL
    for (int node = 0; node <= polar_degree; ++node) {
      add_polar(tile, row, node, coefficient(tile, row, node), forces[node]);
    }
  }
  radial_values<false, fixed>(tile, tile.rows, 0, radial);
}

// Picks the kernel: 3, 4 or 5 mechanisms have unrolled ones, and other counts share a loop.
template <int fixed = 5>
void relaxing_polar(const SpectralTile& tile, RadialValues& radial) {
  if constexpr (fixed > 0) {
    if (tile.memory.mechanisms != fixed)
      return relaxing_polar<(fixed > 3 ? fixed - 1 : 0)>(tile, radial);
  }
  if (tile.polar.form == ElementForm::assembled) {
    tile.memory.radial_terms == 2 ? relaxing_layered_polar<fixed, (fixed > 0)>(tile, radial)
                                  : relaxing_layered_polar<fixed, false>(tile, radial);
  }
  if (tile.polar.form == ElementForm::folded) relaxing_general_polar<true, fixed>(tile, radial);
  if (tile.polar.form == ElementForm::plain) relaxing_general_polar<false, 0>(tile, radial);
}

}  // namespace
}  // namespace ranktwo::simd
