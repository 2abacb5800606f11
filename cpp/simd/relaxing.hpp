// One step of a tile whose material relaxes. Along each line of an element the forces are the
// elastic ones of u + sum_j weight_j z_j, so the elements' tables serve as they are.
#pragma once

#include "simd/relaxing_polar.hpp"
#include "simd/spectral.hpp"

namespace ranktwo::simd {
namespace {

// Moves the prefetch pointers past what the polar pass has already prefetched.
RANKTWO_INLINE void skip_prefetched(SpectralTile& tile) {
  tile.upcoming_state.next += tile.rows * tile.upcoming_state.part;
  tile.upcoming_coefficients.next += tile.rows * tile.upcoming_coefficients.part;
  tile.memory.upcoming.next += tile.rows * tile.memory.upcoming.part;
}

// The later terms of a radial element come first, and only add to v. Their force on the top row
// waits in `above`. The first term then ends the step, as in the elastic tile.
template <int degree>
RANKTWO_INLINE void add_later(const SpectralTile& tile, int row, int node, Vector scale,
                              Vector force, Vector& above) {
  if (row == degree) above += force;
  if (row < degree) store(v_at(tile, row, node), fma(scale, force, load(v_at(tile, row, node))));
}

template <int degree>
RANKTWO_INLINE void add_first(const SpectralTile& tile, int row, int node, Vector scale,
                              Vector force, Vector above) {
  double* const carry = tile.carry + node * lanes;
  if (row == degree) return store(carry, force + above);
  add_radial(tile, row, node, scale, row ? force : force + load(carry));
}

template <int degree>
void relaxing_layered_radial(const SpectralTile& shared, const RadialValues& values) {
  SpectralTile tile = shared;
  skip_prefetched(tile);
  _Pragma("GCC unroll 1") for (int first = 0; first < polar_degree; first += lines_at_once) {
    prefetch(tile.upcoming_state, lines_at_once);
    prefetch(tile.memory.upcoming, lines_at_once);
    Vector scale[lines_at_once], above[lines_at_once] = {};
    for (int i = 0; i < lines_at_once; ++i) scale[i] = load(tile.by_column + (first + i) * lanes);
    _Pragma("GCC unroll 1") for (int term = 1; term < tile.memory.radial_terms; ++term) {
      const double* const table = tile.memory.later_radial + (term - 1) * degree * (degree + 1);
      assembled_forces<degree, lines_at_once>(
          [&](int i) { return splat(table[i]); },
          [&](int i, int row) { return values[term][row][first + i]; },
          [&](int i, int row, Vector force) {
            add_later<degree>(tile, row, first + i, scale[i], force, above[i]);
          });
    }
    assembled_forces<degree, lines_at_once>(
        [&](int i) { return splat(tile.radial.entries[i]); },
        [&](int i, int row) { return values[0][row][first + i]; },
        [&](int i, int row, Vector force) {
          add_first<degree>(tile, row, first + i, scale[i], force, above[i]);
        });
  }
}

template <int degree, bool folded>
void relaxing_general_radial(const SpectralTile& shared, const RadialValues& values) {
  SpectralTile tile = shared;
  skip_prefetched(tile);
  const auto entry = [&](int i) { return splat(tile.radial.entries[i]); };
  _Pragma("GCC unroll 1") for (int node = 0; node < polar_degree; ++node) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    prefetch(tile.memory.upcoming);
    const auto scale = [&](int row) {
      return row < degree ? coefficient(tile, row, node) : Vector{};
    };
    Vector forces[degree + 1], above{};
    _Pragma("GCC unroll 1") for (int term = 1; term < tile.memory.radial_terms; ++term) {
      const double* const stiffness =
          tile.memory.later_radial + (term - 1) * degree * polar_degree * lanes;
      element_forces<degree, folded>(
          entry, [&](int row) { return values[term][row][node]; },
          [&](int q) { return load(stiffness + (q * polar_degree + node) * lanes); }, forces);
      RANKTWO_UNROLL
      for (int row = 0; row <= degree; ++row)
        add_later<degree>(tile, row, node, scale(row), forces[row], above);
    }
    element_forces<degree, folded>(
        entry, [&](int row) { return values[0][row][node]; },
        [&](int q) { return coefficient(tile, q, SpectralTile::radial_stiffness + node); }, forces);
    RANKTWO_UNROLL
    for (int row = 0; row <= degree; ++row)
      add_first<degree>(tile, row, node, scale(row), forces[row], above);
  }
}

template <int degree = spectral_degree>
void relaxing_radial(const SpectralTile& tile, const RadialValues& values) {
  if constexpr (degree > 1) {
    if (tile.rows < degree) return relaxing_radial<degree - 1>(tile, values);
  }
  const ElementForm form = tile.radial.form;
  if (form == ElementForm::assembled) relaxing_layered_radial<degree>(tile, values);
  if (form == ElementForm::folded) relaxing_general_radial<degree, true>(tile, values);
  if (form == ElementForm::plain) relaxing_general_radial<degree, false>(tile, values);
}

void relaxing_forces(const SpectralTile& tile) {
  RadialValues values;
  relaxing_polar(tile, values);
  tile.radial.entries ? relaxing_radial(tile, values) : surface_radial(tile);
}

}  // namespace
}  // namespace ranktwo::simd
