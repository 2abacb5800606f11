// Reading and updating the nodes of a SpectralTile.
#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

constexpr int polar_degree = spectral_degree;
constexpr int state_pitch = SpectralTile::state_vectors * lanes;
constexpr int coefficient_pitch = SpectralTile::coefficient_vectors * lanes;

inline double* u_at(const SpectralTile& tile, int row, int node) {
  return tile.state + row * state_pitch + node * lanes;
}
// v of the node after the last is the spill.
inline double* v_at(const SpectralTile& tile, int row, int node) {
  return u_at(tile, row, SpectralTile::velocity + node);
}
inline Vector coefficient(const SpectralTile& tile, int row, int vector) {
  return load(tile.coefficients + row * coefficient_pitch + vector * lanes);
}

// u along a row, up to the right edge, which belongs to the next element.
inline Vector polar_u(const SpectralTile& tile, int row, int node) {
  if (node < polar_degree) return load(u_at(tile, row, node));
  return window<1>(load(u_at(tile, row, 0)), load(tile.right + row * state_pitch));
}

inline void add_polar(const SpectralTile& tile, int row, int node, Vector scale, Vector force) {
  double* const v = v_at(tile, row, node);
  store(v, node < polar_degree ? fma(scale, force, load(v)) : scale * force);
}

// A left edge still waits for its neighbour's force, so its u moves later.
inline void add_radial(const SpectralTile& tile, int row, int node, Vector scale, Vector force) {
  const Vector v = fma(scale, force, load(v_at(tile, row, node)));
  store(v_at(tile, row, node), v);
  if (node > 0) store(u_at(tile, row, node), load(u_at(tile, row, node)) + v);
}

// Asks for the next part of the upcoming memory. A tile does so once for each row and column.
inline void prefetch(Upcoming& memory, int parts = 1) {
  const double* const end = memory.next + parts * memory.part;
  for (; memory.next < end; memory.next += 8) __builtin_prefetch(memory.next, 0, 2);
}

}  // namespace
}  // namespace ranktwo::simd
