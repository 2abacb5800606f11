#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

// v += L u and u += v in place, on `count` rows from `row` on. Each lane holds a stretch of the
// row, so a node's east neighbour is the same lane of the next vector. Differences are taken
// once, before u is overwritten, and handed on: eastwards in `from_west`, northwards in `carry`.
template <bool layered, int count>
inline void stencil_rows(const StencilRows& work, Index row) {
  const Index pitch = work.pitch, length = work.length;
  double* const state = work.state + row * 2 * pitch;
  double* const carry = work.carry;
  const double* const fields = work.coefficients + (layered ? 0 : row * 4 * pitch);
  const double* upcoming = work.upcoming;
  const double* const upcoming_end = upcoming + (row == 0 ? work.upcoming_size : 0);

  Vector here[count], from_west[count], by_row[count][3];
  RANKTWO_UNROLL
  for (int i = 0; i < count; ++i) {
    double* const u = state + i * 2 * pitch;
    const Vector last = load(u + length - lanes);
    here[i] = load(u);
    from_west[i] = here[i] - window<lanes - 1>(last, last);
    store(u + length, window<1>(here[i], here[i]));
    RANKTWO_UNROLL
    for (int k = 0; k < 3; ++k) by_row[i][k] = splat(work.by_row[3 * (row + i) + k]);
  }

  const auto update = [&](Index j) {
    Vector from_south = load(carry + j);
    const Vector east = load(fields + j), west = load(fields + pitch + j);
    RANKTWO_UNROLL
    for (int i = 0; i < count; ++i) {
      double* const u = state + i * 2 * pitch + j;
      const Vector north = i + 1 < count ? here[(i + 1) % count] : load(u + 2 * pitch);
      const Vector next = load(u + lanes), to_north = north - here[i], to_east = next - here[i];
      Vector v = load(u + pitch);
      if constexpr (layered) {
        v = fma(by_row[i][0], to_north, fma(by_row[i][1], from_south, v));
        v = fma(by_row[i][2], fma(east, to_east, west * from_west[i]), v);
      } else {
        const double* const field = fields + i * 4 * pitch + j;
        v = fma(load(field + 2 * pitch), to_north, fma(load(field + 3 * pitch), from_south, v));
        v = fma(load(field), to_east, fma(load(field + pitch), from_west[i], v));
      }
      store(u + pitch, v);
      store(u, here[i] + v);
      from_south = to_north;
      from_west[i] = to_east;
      here[i] = next;
    }
    store(carry + j, from_south);
  };
  for (Index j = 0; j < length; j += 2 * lanes) {
    if (upcoming < upcoming_end) {
      __builtin_prefetch(upcoming, 1, 2);
      upcoming += 8;
    }
    update(j);
    update(j + lanes);
  }
}

template <bool layered>
void stencil(const StencilRows& work) {
  Index row = 0;
  for (; row + 2 <= work.rows; row += 2) stencil_rows<layered, 2>(work, row);
  if (row < work.rows) stencil_rows<layered, 1>(work, row);
}

}  // namespace
}  // namespace ranktwo::simd
