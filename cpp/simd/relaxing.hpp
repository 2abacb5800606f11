// One step of a tile whose material relaxes. Along each line of an element the forces are the
// elastic ones of u + sum_j weight_j z_j, so the elements' tables serve as they are.
#pragma once

#include "simd/spectral.hpp"

namespace ranktwo::simd {
namespace {

constexpr int mechanism_pitch = polar_degree * lanes;

// In a layered material all lanes share a weight.
template <bool layered>
RANKTWO_INLINE Vector weight_at(const double* weights, int i) {
  return layered ? splat(weights[i]) : load(weights + i * lanes);
}

template <bool layered>
RANKTWO_INLINE void polar_line(const SpectralTile& tile, int row, const double* weights,
                               Vector* values) {
  const TileMemory& memory = tile.memory;
  const double *z = memory.state + row * memory.pitch, *right = memory.right + row * memory.pitch;
  RANKTWO_UNROLL
  for (int node = 0; node <= polar_degree; ++node) values[node] = polar_u(tile, row, node);
  _Pragma("GCC unroll 1") for (int j = 0; j < memory.mechanisms; ++j) {
    const Vector weight = weight_at<layered>(weights, j);
    RANKTWO_UNROLL
    for (int node = 0; node < polar_degree; ++node) {
      values[node] = fma(weight, load(z + node * lanes), values[node]);
    }
    values[polar_degree] = fma(weight, window<1>(load(z), load(right)), values[polar_degree]);
    z += mechanism_pitch, right += mechanism_pitch;
  }
}

// If `advances`, nothing else reads these memory variables in this step, so they move on. Those
// of the top row belong to the tile above.
template <int degree, bool layered, bool advances>
RANKTWO_INLINE void radial_line(const SpectralTile& tile, int term, int node, Vector* values) {
  const TileMemory& memory = tile.memory;
  const int first = (layered ? term : term * polar_degree + node) * memory.mechanisms;
  double* z = memory.state + node * lanes;
  Vector u[degree + 1];
  RANKTWO_UNROLL
  for (int row = 0; row <= degree; ++row) values[row] = u[row] = load(u_at(tile, row, node));
  _Pragma("GCC unroll 1") for (int j = 0; j < memory.mechanisms; ++j, z += mechanism_pitch) {
    const Vector weight = weight_at<layered>(memory.radial_weights, first + j);
    const Vector decay = splat(memory.decays[j]);
    RANKTWO_UNROLL
    for (int row = 0; row <= degree; ++row) {
      const Vector remembered = load(z + row * memory.pitch);
      values[row] = fma(weight, remembered, values[row]);
      if (advances && row < degree) store(z + row * memory.pitch, fma(decay, remembered, u[row]));
    }
  }
}

// The terms of a radial element go from the last to the first, which ends the step. A left edge
// still waits for its neighbour, as in the elastic tile.
template <int degree, bool layered>
RANKTWO_INLINE void radial_term(const SpectralTile& tile, int term, int node, Vector* values) {
  term == 0 && node > 0 ? radial_line<degree, layered, true>(tile, term, node, values)
                        : radial_line<degree, layered, false>(tile, term, node, values);
}

RANKTWO_INLINE void advance_memory(const TileMemory& memory, double* z, Vector u) {
  for (int j = 0; j < memory.mechanisms; ++j, z += mechanism_pitch) {
    store(z, fma(splat(memory.decays[j]), load(z), u));
  }
}

template <int count>
RANKTWO_INLINE void relaxing_layered_rows(SpectralTile& tile, int row) {
  prefetch(tile.upcoming_state, count);
  prefetch(tile.memory.upcoming, count);
  Vector scale[count], values[count][polar_degree + 1];
  RANKTWO_UNROLL
  for (int line = 0; line < count; ++line) {
    scale[line] = splat(tile.by_row[row + line]);
    const double* const weights = tile.memory.polar_weights + (row + line) * tile.memory.mechanisms;
    polar_line<true>(tile, row + line, weights, values[line]);
  }
  assembled_forces<polar_degree, count>(
      [&](int i) { return load(tile.polar.entries + i * lanes); },
      [&](int line, int node) { return values[line][node]; },
      [&](int line, int node, Vector f) { add_polar(tile, row + line, node, scale[line], f); });
}

void relaxing_layered_polar(const SpectralTile& shared) {
  SpectralTile tile = shared;
  int row = 0;
  for (; row + lines_at_once <= tile.rows; row += lines_at_once) {
    relaxing_layered_rows<lines_at_once>(tile, row);
  }
  if (row < tile.rows) relaxing_layered_rows<1>(tile, row);
}

template <bool folded>
void relaxing_general_polar(const SpectralTile& shared) {
  SpectralTile tile = shared;
  for (int row = 0; row < tile.rows; ++row) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    prefetch(tile.memory.upcoming);
    Vector values[polar_degree + 1], forces[polar_degree + 1];
    polar_line<false>(tile, row, tile.memory.polar_weights + row * tile.memory.mechanisms * lanes,
                      values);
    element_forces<polar_degree, folded>(
        [&](int i) { return load(tile.polar.entries + i * lanes); },
        [&](int node) { return values[node]; },
        [&](int q) { return coefficient(tile, row, SpectralTile::polar_stiffness + q); }, forces);
    RANKTWO_UNROLL
    for (int node = 0; node <= polar_degree; ++node) {
      add_polar(tile, row, node, coefficient(tile, row, node), forces[node]);
    }
  }
}

template <bool folded>
void later_polar_terms(const SpectralTile& tile) {
  const double* weights = tile.memory.later_polar;
  for (int row = 0; row < tile.rows; ++row) {
    for (int term = 1; term < tile.memory.polar_terms; ++term) {
      const double* const stiffness = weights + tile.memory.mechanisms * lanes;
      Vector values[polar_degree + 1], forces[polar_degree + 1];
      polar_line<false>(tile, row, weights, values);
      element_forces<polar_degree, folded>(
          [&](int i) { return load(tile.polar.entries + i * lanes); },
          [&](int node) { return values[node]; },
          [&](int q) { return load(stiffness + q * lanes); }, forces);
      for (int node = 0; node <= polar_degree; ++node) {
        double* const v = v_at(tile, row, node);
        store(v, fma(coefficient(tile, row, node), forces[node], load(v)));
      }
      weights = stiffness + polar_degree * lanes;
    }
  }
}

// What the polar pass has asked for is skipped.
RANKTWO_INLINE void skip_prefetched(SpectralTile& tile) {
  tile.upcoming_state.next += tile.rows * tile.upcoming_state.part;
  tile.upcoming_coefficients.next += tile.rows * tile.upcoming_coefficients.part;
  tile.memory.upcoming.next += tile.rows * tile.memory.upcoming.part;
}

// Adds one term's force on a row. `below` came from the tile below, and `above` goes to the next.
template <int degree>
RANKTWO_INLINE void add_term(const SpectralTile& tile, int term, int row, int node, Vector scale,
                             Vector force, Vector below, Vector& above) {
  if (row == degree) {
    above += force;
    return;
  }
  const Vector v = fma(scale, row ? force : force + below, load(v_at(tile, row, node)));
  store(v_at(tile, row, node), v);
  if (term == 0 && node > 0) store(u_at(tile, row, node), load(u_at(tile, row, node)) + v);
}

template <int degree>
void relaxing_layered_radial(const SpectralTile& shared) {
  SpectralTile tile = shared;
  skip_prefetched(tile);
  _Pragma("GCC unroll 1") for (int node = 0; node < polar_degree; ++node) {
    prefetch(tile.upcoming_state);
    prefetch(tile.memory.upcoming);
    const Vector scale = load(tile.by_column + node * lanes);
    Vector below = load(tile.carry + node * lanes), above{};
    _Pragma("GCC unroll 1") for (int term = tile.memory.radial_terms - 1; term >= 0; --term) {
      const double* const table =
          term ? tile.memory.later_radial + (term - 1) * degree * (degree + 1)
               : tile.radial.entries;
      Vector values[degree + 1];
      radial_term<degree, true>(tile, term, node, values);
      assembled_forces<degree, 1>(
          [&](int i) { return splat(table[i]); }, [&](int, int row) { return values[row]; },
          [&](int, int row, Vector force) {
            add_term<degree>(tile, term, row, node, scale, force, below, above);
          });
      below = Vector{};
    }
    store(tile.carry + node * lanes, above);
  }
}

template <int degree, bool folded>
void relaxing_general_radial(const SpectralTile& shared) {
  SpectralTile tile = shared;
  skip_prefetched(tile);
  constexpr int term_pitch = degree * polar_degree * lanes;
  _Pragma("GCC unroll 1") for (int node = 0; node < polar_degree; ++node) {
    prefetch(tile.upcoming_state);
    prefetch(tile.upcoming_coefficients);
    prefetch(tile.memory.upcoming);
    Vector below = load(tile.carry + node * lanes), above{};
    _Pragma("GCC unroll 1") for (int term = tile.memory.radial_terms - 1; term >= 0; --term) {
      const double* const stiffness =
          term ? tile.memory.later_radial + (term - 1) * term_pitch
               : tile.coefficients + SpectralTile::radial_stiffness * lanes;
      const int pitch = term ? polar_degree * lanes : coefficient_pitch;
      Vector values[degree + 1], forces[degree + 1];
      radial_term<degree, false>(tile, term, node, values);
      element_forces<degree, folded>(
          [&](int i) { return splat(tile.radial.entries[i]); },
          [&](int row) { return values[row]; },
          [&](int q) { return load(stiffness + q * pitch + node * lanes); }, forces);
      RANKTWO_UNROLL
      for (int row = 0; row <= degree; ++row) {
        const Vector scale = row < degree ? coefficient(tile, row, node) : Vector{};
        add_term<degree>(tile, term, row, node, scale, forces[row], below, above);
      }
      below = Vector{};
    }
    store(tile.carry + node * lanes, above);
  }
}

template <int degree = spectral_degree>
void relaxing_radial(const SpectralTile& tile) {
  if constexpr (degree > 1) {
    if (tile.rows < degree) return relaxing_radial<degree - 1>(tile);
  }
  if (tile.radial.form == ElementForm::assembled) return relaxing_layered_radial<degree>(tile);
  if (tile.radial.form == ElementForm::folded) return relaxing_general_radial<degree, true>(tile);
  relaxing_general_radial<degree, false>(tile);
}

void relaxing_forces(const SpectralTile& tile) {
  if (tile.polar.form == ElementForm::assembled) relaxing_layered_polar(tile);
  if (tile.polar.form == ElementForm::folded) relaxing_general_polar<true>(tile);
  if (tile.polar.form == ElementForm::plain) relaxing_general_polar<false>(tile);
  if (tile.memory.polar_terms > 1) {
    tile.polar.form == ElementForm::folded ? later_polar_terms<true>(tile)
                                           : later_polar_terms<false>(tile);
  }
  if (tile.radial.entries) return relaxing_radial(tile);
  for (int node = 1; node < polar_degree; ++node) {
    advance_memory(tile.memory, tile.memory.state + node * lanes, load(u_at(tile, 0, node)));
  }
  surface_radial(tile);
}

// Moves the memory variables `z` of a tile's left edges on, just before `spectral_edges`.
void relaxing_edges(const SpectralTile& tile, const double* state, double* z) {
  const TileMemory memory = tile.memory;
  for (int row = 0, rows = tile.rows; row < rows; ++row) {
    advance_memory(memory, z + row * memory.pitch, load(state + row * state_pitch));
  }
}

}  // namespace
}  // namespace ranktwo::simd
