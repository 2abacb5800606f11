#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

constexpr int polar_degree = spectral_degree;
constexpr int row_size = polar_degree * lanes;

// forces = D^T stiffness D u within one element, where derivative(q, a) is an entry of D.
template <int degree, class Derivative, class Nodes>
inline void element_forces(const Derivative& derivative, const Nodes& u, const double* stiffness,
                           Index stride, Vector* forces) {
  Vector stress[degree] = {};
  RANKTWO_UNROLL
  for (int a = 0; a <= degree; ++a) {
    const Vector value = u(a);
    RANKTWO_UNROLL
    for (int q = 0; q < degree; ++q) stress[q] = fma(derivative(q, a), value, stress[q]);
  }
  RANKTWO_UNROLL
  for (int q = 0; q < degree; ++q) stress[q] *= load(stiffness + q * stride);
  asm volatile("" ::: "memory");  // load D again below, rather than spill it to the stack
  RANKTWO_UNROLL
  for (int a = 0; a <= degree; ++a) {
    Vector sum = derivative(0, a) * stress[0];
    RANKTWO_UNROLL
    for (int q = 1; q < degree; ++q) sum = fma(derivative(q, a), stress[q], sum);
    forces[a] = sum;
  }
}

inline void polar_forces(const SpectralGroup& group, Index row, Vector* forces) {
  const double *const u = group.displacement + row * row_size, *const table =
                                                                   group.polar_derivative;
  const double* const edge = group.edges + row * lanes;
  const Vector right = window<1>(load(edge), load(edge + group.rows * lanes));
  element_forces<polar_degree>(
      [=](int q, int a) { return load(table + (q * (polar_degree + 1) + a) * lanes); },
      [=](int a) { return a < polar_degree ? load(u + a * lanes) : right; },
      group.polar_stiffness + row * row_size, lanes, forces);
  store(group.spill + row * lanes, forces[polar_degree]);
}

// A left edge still waits for its neighbour's force, so its u moves later.
inline void update_node(const SpectralGroup& group, Index row, int node, Vector force) {
  const Index at = row * row_size + node * lanes;
  const Vector v = fma(-load(group.inverse_mass + at), force, load(group.velocity + at));
  store(group.velocity + at, v);
  if (node > 0) store(group.displacement + at, load(group.displacement + at) + v);
}

// Updates all rows of a radial element but its top one, whose share of force goes into `carry`.
template <int degree>
void radial_element(const SpectralGroup& shared, Index row, const double* table, Vector* carry) {
  const SpectralGroup group = shared;  // a copy, which stores cannot alias
  Vector polar[degree][polar_degree + 1];
  _Pragma("GCC unroll 1") for (int i = 0; i < degree; ++i) polar_forces(group, row + i, polar[i]);
  _Pragma("GCC unroll 1") for (int node = 0; node < polar_degree; ++node) {
    const Index at = row * row_size + node * lanes;
    Vector radial[degree + 1];
    element_forces<degree>([=](int q, int a) { return splat(table[q * (degree + 1) + a]); },
                           [&](int a) { return load(group.displacement + at + a * row_size); },
                           group.radial_stiffness + at, row_size, radial);
    radial[0] += carry[node];
    carry[node] = radial[degree];
    RANKTWO_UNROLL
    for (int i = 0; i < degree; ++i) update_node(group, row + i, node, radial[i] + polar[i][node]);
  }
}

void spectral_forces(const SpectralGroup& group) {
  constexpr decltype(&radial_element<1>) by_degree[spectral_degree] = {
      radial_element<1>, radial_element<2>, radial_element<3>, radial_element<4>,
      radial_element<5>, radial_element<6>, radial_element<7>, radial_element<8>};
  Vector carry[polar_degree] = {}, top[polar_degree + 1];
  const double* table = group.radial_derivative;
  const int* degree = group.degrees;
  for (Index row = 0; row < group.rows - 1; row += *degree++) {
    by_degree[*degree - 1](group, row, table, carry);
    table += *degree * (*degree + 1);
  }
  polar_forces(group, group.rows - 1, top);
  for (int node = 0; node < polar_degree; ++node) {
    update_node(group, group.rows - 1, node, carry[node] + top[node]);
  }
}

void spectral_edges(const SpectralGroup& shared) {
  const SpectralGroup group = shared;
  for (Index row = 0; row < group.rows; ++row) {
    const Index at = row * row_size;
    const double* const spill = group.spill + row * lanes;
    const Vector force = window<lanes - 1>(load(spill - group.rows * lanes), load(spill));
    const Vector v = fma(-load(group.inverse_mass + at), force, load(group.velocity + at));
    const Vector u = load(group.edges + row * lanes) + v;
    store(group.velocity + at, v);
    store(group.displacement + at, u);
    store(group.edges + row * lanes, u);
  }
}

}  // namespace
}  // namespace ranktwo::simd
