// The memory variables z of a tile. Each step reads a row of them to form the displacements
// u + sum_j weight_j z_j on which the elements act, and then advances it: z_j = decay_j z_j + u.
#pragma once

#include "simd/element.hpp"
#include "simd/spectral_tile.hpp"

namespace ranktwo::simd {
namespace {

constexpr int mechanism_pitch = polar_degree * lanes;

// What the radial elements act on: (term, row, node).
typedef Vector RadialValues[most_terms][spectral_degree + 1][polar_degree];

// In a layered material all lanes share a weight.
template <bool layered>
RANKTWO_INLINE Vector weight_at(const double* weights, int i) {
  return layered ? splat(weights[i]) : load(weights + i * lanes);
}

// visit(j) for each mechanism. `fixed` is their count if known at compile time, and otherwise 0.
template <int fixed, class Visit>
RANKTWO_INLINE void each_mechanism(const TileMemory& memory, const Visit& visit) {
  if constexpr (fixed > 0) {
    RANKTWO_UNROLL
    for (int j = 0; j < fixed; ++j) visit(j);
  } else {
    _Pragma("GCC unroll 1") for (int j = 0; j < memory.mechanisms; ++j) visit(j);
  }
}

// The values of one row for the radial terms from `first` on.
template <bool layered, int fixed>
RANKTWO_INLINE void radial_values(const SpectralTile& tile, int row, int first, RadialValues& all) {
  const TileMemory& memory = tile.memory;
  const double* const z = memory.state + row * memory.pitch;
  _Pragma("GCC unroll 1") for (int term = first; term < memory.radial_terms; ++term) {
    const double* const weights =
        memory.radial_weights + term * memory.mechanisms * (layered ? 1 : mechanism_pitch);
    Vector values[polar_degree];
    RANKTWO_UNROLL
    for (int node = 0; node < polar_degree; ++node) values[node] = load(u_at(tile, row, node));
    each_mechanism<fixed>(memory, [&](int j) __attribute__((always_inline)) {
      RANKTWO_UNROLL
      for (int node = 0; node < polar_degree; ++node) {
        const Vector weight = weight_at<layered>(weights, layered ? j : j * polar_degree + node);
        values[node] = fma(weight, load(z + j * mechanism_pitch + node * lanes), values[node]);
      }
    });
    RANKTWO_UNROLL
    for (int node = 0; node < polar_degree; ++node) all[term][row][node] = values[node];
  }
}

// The z of a left edge must wait if the tile on the left has yet to read them.
RANKTWO_INLINE bool may_advance(const TileMemory& memory, int node) {
  return node > 0 || memory.ends_left_edge;
}

// The values of one row for a polar term. If `advances`, this also advances the row's z.
template <bool layered, int fixed, bool advances>
RANKTWO_INLINE void polar_values(const SpectralTile& tile, int row, const double* weights,
                                 Vector* values) {
  const TileMemory& memory = tile.memory;
  double* const first = memory.state + row * memory.pitch;
  const double* const right = memory.right + row * memory.pitch;
  Vector u[polar_degree];
  RANKTWO_UNROLL
  for (int node = 0; node < polar_degree; ++node)
    values[node] = u[node] = load(u_at(tile, row, node));
  Vector beyond = polar_u(tile, row, polar_degree);
  each_mechanism<fixed>(memory, [&](int j) __attribute__((always_inline)) {
    const Vector weight = weight_at<layered>(weights, j), decay = splat(memory.decays[j]);
    double* const z = first + j * mechanism_pitch;
    beyond = fma(weight, window<1>(load(z), load(right + j * mechanism_pitch)), beyond);
    RANKTWO_UNROLL
    for (int node = 0; node < polar_degree; ++node) {
      const Vector remembered = load(z + node * lanes);
      values[node] = fma(weight, remembered, values[node]);
      if (advances && may_advance(memory, node)) {
        store(z + node * lanes, fma(decay, remembered, u[node]));
      }
    }
  });
  values[polar_degree] = beyond;
}

// Forms one row's values for the first polar term and all radial terms, and advances its z.
template <bool layered, int fixed>
RANKTWO_INLINE void remember_row(const SpectralTile& tile, int row, Vector* polar,
                                 RadialValues& radial) {
  const TileMemory& memory = tile.memory;
  const int shared = memory.shared_rows >> row & 1;
  radial_values<layered, fixed>(tile, row, shared, radial);
  const double* const weights =
      memory.polar_weights + row * memory.mechanisms * (layered ? 1 : lanes);
  polar_values<layered, fixed, true>(tile, row, weights, polar);
  if (!shared) return;
  RANKTWO_UNROLL
  for (int node = 0; node < polar_degree; ++node) radial[0][row][node] = polar[node];
}

// `remember_row` for a layered element with two radial terms, as where Q varies smoothly with
// depth. It loads each z once for all three sums.
template <int mechanisms>
RANKTWO_INLINE void remember_two_term_row(const SpectralTile& tile, int row, Vector* polar,
                                          RadialValues& radial) {
  const TileMemory& memory = tile.memory;
  double* const z = memory.state + row * memory.pitch;
  Vector decays[mechanisms], polar_weights[mechanisms], radial_weights[2][mechanisms];
  Vector right = load(tile.right + row * state_pitch);
  RANKTWO_UNROLL
  for (int j = 0; j < mechanisms; ++j) {
    decays[j] = splat(memory.decays[j]);
    polar_weights[j] = splat(memory.polar_weights[row * mechanisms + j]);
    radial_weights[0][j] = splat(memory.radial_weights[j]);
    radial_weights[1][j] = splat(memory.radial_weights[mechanisms + j]);
    right =
        fma(polar_weights[j], load(memory.right + row * memory.pitch + j * mechanism_pitch), right);
  }
  RANKTWO_UNROLL
  for (int node = 0; node < polar_degree; ++node) {
    const Vector u = load(u_at(tile, row, node));
    Vector along = u, first = u, second = u;
    RANKTWO_UNROLL
    for (int j = 0; j < mechanisms; ++j) {
      double* const place = z + j * mechanism_pitch + node * lanes;
      const Vector remembered = load(place);
      along = fma(polar_weights[j], remembered, along);
      first = fma(radial_weights[0][j], remembered, first);
      second = fma(radial_weights[1][j], remembered, second);
      if (may_advance(memory, node)) store(place, fma(decays[j], remembered, u));
    }
    polar[node] = along;
    radial[0][row][node] = first;
    radial[1][row][node] = second;
  }
  polar[polar_degree] = window<1>(polar[0], right);
}

// Advances the `z` of left edges that had to wait. Call it just before `spectral_edges`.
void relaxing_edges(const SpectralTile& tile, const double* state, double* z) {
  const Index pitch = tile.memory.pitch;
  for (int j = 0, rows = tile.rows; j < tile.memory.mechanisms; ++j, z += mechanism_pitch) {
    const Vector decay = splat(tile.memory.decays[j]);
    for (int row = 0; row < rows; ++row) {
      store(z + row * pitch, fma(decay, load(z + row * pitch), load(state + row * state_pitch)));
    }
  }
}

}  // namespace
}  // namespace ranktwo::simd
