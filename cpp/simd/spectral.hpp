// One step of one tile of spectral elements: the polar forces row by row, then the radial forces
// column by column.
#pragma once

#include "simd/element.hpp"
#include "simd/spectral_tile.hpp"

namespace ranktwo::simd {
namespace {

constexpr int lines_at_once = lanes == 8 ? 2 : 1;  // AVX-512 has the registers for two

template <int count>
RANKTWO_INLINE void layered_rows(SpectralTile& tile, int row) {
  prefetch(tile.upcoming_state, count);
  Vector scale[count];
  for (int line = 0; line < count; ++line) scale[line] = splat(tile.by_row[row + line]);
  assembled_forces<polar_degree, count>(
      [&](int i) { return load(tile.polar.entries + i * lanes); },
      [&](int line, int node) { return polar_u(tile, row + line, node); },
      [&](int line, int node, Vector f) { add_polar(tile, row + line, node, scale[line], f); });
}

void layered_polar(const SpectralTile& shared) {
  SpectralTile tile = shared;  // a copy, which stores cannot alias
  int row = 0;
  for (; row + lines_at_once <= tile.rows; row += lines_at_once) {
    layered_rows<lines_at_once>(tile, row);
  }
  if (row < tile.rows) layered_rows<1>(tile, row);
}

template <int degree>
void layered_radial(const SpectralTile& shared) {
  SpectralTile tile = shared;
  tile.upcoming_state.next += tile.rows * tile.upcoming_state.part;
  _Pragma("GCC unroll 1") for (int first = 0; first < polar_degree; first += lines_at_once) {
    prefetch(tile.upcoming_state, lines_at_once);
    Vector scale[lines_at_once];
    for (int i = 0; i < lines_at_once; ++i) scale[i] = load(tile.by_column + (first + i) * lanes);
    assembled_forces<degree, lines_at_once>(
        [&](int i) { return splat(tile.radial.entries[i]); },
        [&](int line, int row) { return load(u_at(tile, row, first + line)); },
        [&](int line, int row, Vector force) {
          double* const carry = tile.carry + (first + line) * lanes;
          if (row == degree) return store(carry, force);
          add_radial(tile, row, first + line, scale[line], row ? force : force + load(carry));
        });
  }
}

template <bool folded>
void general_polar(const SpectralTile& shared) {
  SpectralTile tile = shared;
  for (int row = 0; row < tile.rows; ++row) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    const auto entry = [&](int i) { return load(tile.polar.entries + i * lanes); };
    const auto u = [&](int node) { return polar_u(tile, row, node); };
    const auto stiffness = [&](int q) {
      return coefficient(tile, row, SpectralTile::polar_stiffness + q);
    };
    Vector forces[polar_degree + 1];
    element_forces<polar_degree, folded>(entry, u, stiffness, forces);
    RANKTWO_UNROLL
    for (int node = 0; node <= polar_degree; ++node) {
      add_polar(tile, row, node, coefficient(tile, row, node), forces[node]);
    }
  }
}

template <int degree, bool folded>
void general_radial(const SpectralTile& shared) {
  SpectralTile tile = shared;
  tile.upcoming_state.next += tile.rows * tile.upcoming_state.part;
  tile.upcoming_coefficients.next += tile.rows * tile.upcoming_coefficients.part;
  _Pragma("GCC unroll 1") for (int node = 0; node < polar_degree; ++node) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    const auto entry = [&](int i) { return splat(tile.radial.entries[i]); };
    const auto u = [&](int row) { return load(u_at(tile, row, node)); };
    const auto stiffness = [&](int q) {
      return coefficient(tile, q, SpectralTile::radial_stiffness + node);
    };
    Vector forces[degree + 1];
    element_forces<degree, folded>(entry, u, stiffness, forces);
    forces[0] += load(tile.carry + node * lanes);
    store(tile.carry + node * lanes, forces[degree]);
    RANKTWO_UNROLL
    for (int row = 0; row < degree; ++row) {
      add_radial(tile, row, node, coefficient(tile, row, node), forces[row]);
    }
  }
}

// The top row of the grid has only the force of the element below it.
void surface_radial(const SpectralTile& tile) {
  for (int node = 0; node < polar_degree; ++node) {
    const double* const scale = tile.by_column ? tile.by_column : tile.coefficients;
    add_radial(tile, 0, node, load(scale + node * lanes), load(tile.carry + node * lanes));
  }
}

template <int degree = spectral_degree>
void radial_forces(const SpectralTile& tile) {
  if constexpr (degree > 1) {
    if (tile.rows < degree) return radial_forces<degree - 1>(tile);
  }
  if (tile.radial.form == ElementForm::assembled) return layered_radial<degree>(tile);
  if (tile.radial.form == ElementForm::folded) return general_radial<degree, true>(tile);
  general_radial<degree, false>(tile);
}

void spectral_forces(const SpectralTile& tile) {
  if (tile.polar.form == ElementForm::assembled) layered_polar(tile);
  if (tile.polar.form == ElementForm::folded) general_polar<true>(tile);
  if (tile.polar.form == ElementForm::plain) general_polar<false>(tile);
  tile.radial.entries ? radial_forces(tile) : surface_radial(tile);
}

// Ends the step on a tile's left edges, once it and the tile on its left have their forces.
void spectral_edges(int rows, const double* left, double* state) {
  constexpr int v_place = SpectralTile::velocity * lanes, spill = v_place + polar_degree * lanes;
  for (int row = 0; row < rows; ++row, left += state_pitch, state += state_pitch) {
    const Vector v =
        load(state + v_place) + window<lanes - 1>(load(left + spill), load(state + spill));
    store(state + v_place, v);
    store(state, load(state) + v);
  }
}

}  // namespace
}  // namespace ranktwo::simd
