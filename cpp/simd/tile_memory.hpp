// The memory variables of a tile. Each row of them is visited once a step: it gives the
// displacements u + sum_j weight_j z_j on which the elements act, and then moves on.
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

// visit(j) for each mechanism. The usual counts are `fixed` when compiling, and 0 stands for any.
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

// The values of one row for a polar term. If `advances`, the memory variables then move on; but
// not those of the left edge, which the neighbour may still need.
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
      if (advances && node > 0) store(z + node * lanes, fma(decay, remembered, u[node]));
    }
  });
  values[polar_degree] = beyond;
}

// All that a row's memory variables do in a step, but for later polar terms.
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

// Moves the memory variables `z` of a tile's left edges on, just before `spectral_edges`.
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
