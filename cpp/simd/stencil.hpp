#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

// v += L u and u += v in place, on `count` rows from `row` on. Old values of u that a neighbour
// still needs are read before they are overwritten: into `west`, and as a difference into `carry`.
template <bool layered, int count>
inline void stencil_rows(const StencilRows& work, Index row) {
  const Index pitch = work.pitch, last = work.last;
  double* const state = work.state + row * 2 * pitch;
  double* const carry = work.carry;
  const double* const fields = work.coefficients + (layered ? 0 : row * 4 * pitch);
  const double* upcoming = work.upcoming;
  const double* const upcoming_end = upcoming + (row == 0 ? work.upcoming_size : 0);

  Vector west[count], by_row[count][3];
  RANKTWO_UNROLL
  for (int i = 0; i < count; ++i) {
    west[i] = load(state + i * 2 * pitch + work.first - 1);
    RANKTWO_UNROLL
    for (int k = 0; k < 3; ++k) by_row[i][k] = splat(work.by_row[3 * (row + i) + k]);
  }
  for (Index j = work.first; j < last; j += lanes) {
    if (upcoming < upcoming_end) {
      __builtin_prefetch(upcoming, 1, 2);
      upcoming += 8;
    }
    Vector here = load(state + j), from_south = load(carry + j);
    Vector to_east = load(fields + j), to_west = load(fields + pitch + j);
    RANKTWO_UNROLL
    for (int i = 0; i < count; ++i) {
      double* const u = state + i * 2 * pitch + j;
      const Vector north = load(u + 2 * pitch), to_north = north - here;
      const Vector east_step = load(u + 1) - here, west_step = west[i] - here;
      west[i] = load(u + lanes - 1);
      Vector v = load(u + pitch);
      if constexpr (layered) {
        v = fma(by_row[i][0], to_north, fma(-by_row[i][1], from_south, v));
        v = fma(by_row[i][2], fma(to_east, east_step, to_west * west_step), v);
      } else {
        const double* const field = fields + i * 4 * pitch + j;
        v = fma(load(field), to_north, fma(-load(field + pitch), from_south, v));
        v = fma(load(field + 2 * pitch), east_step, fma(load(field + 3 * pitch), west_step, v));
      }
      store(u + pitch, v);
      store(u, here + v);
      from_south = to_north;
      here = north;
    }
    store(carry + j, from_south);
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
