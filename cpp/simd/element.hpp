// The forces within one spectral element along one line, in three forms. Each lane is an element
// of its own. entry(i) is entry i of the element's table, which tuned/element_tables.hpp makes.
#pragma once

#include "simd/vector.hpp"

#define RANKTWO_INLINE inline __attribute__((always_inline))

namespace ranktwo::simd {
namespace {

// Makes the compiler load the table again, rather than spill it to the stack.
inline void reload_table() { asm volatile("" ::: "memory"); }

// forces = D^T stiffness D u, where the table is D.
template <int degree, class Table, class Nodes, class Points>
RANKTWO_INLINE void plain_forces(const Table& entry, const Nodes& u, const Points& stiffness,
                                 Vector* forces) {
  constexpr int nodes = degree + 1;
  Vector stress[degree] = {};
  RANKTWO_UNROLL
  for (int a = 0; a < nodes; ++a) {
    const Vector value = u(a);
    RANKTWO_UNROLL
    for (int q = 0; q < degree; ++q) stress[q] = fma(entry(q * nodes + a), value, stress[q]);
  }
  RANKTWO_UNROLL
  for (int q = 0; q < degree; ++q) stress[q] *= stiffness(q);
  reload_table();
  RANKTWO_UNROLL
  for (int a = 0; a < nodes; ++a) {
    Vector sum = entry(a) * stress[0];
    RANKTWO_UNROLL
    for (int q = 1; q < degree; ++q) sum = fma(entry(q * nodes + a), stress[q], sum);
    forces[a] = sum;
  }
}

// The same in half the products, for a D that changes sign when the element is mirrored. Row q of
// the table acts on the even part of u up to its middle entry, and on the odd part beyond it.
template <int degree, class Table, class Nodes, class Points>
RANKTWO_INLINE void folded_forces(const Table& entry, const Nodes& u, const Points& stiffness,
                                  Vector* forces) {
  constexpr int nodes = degree + 1, half = nodes / 2;
  Vector even[half] = {}, odd[half] = {};
  RANKTWO_UNROLL
  for (int a = 0; 2 * a <= degree; ++a) {
    const bool middle = 2 * a == degree;
    const Vector sum = middle ? u(a) : u(a) + u(degree - a), difference = u(a) - u(degree - a);
    RANKTWO_UNROLL
    for (int q = 0; q < half; ++q) {
      even[q] = fma(entry(q * nodes + a), sum, even[q]);
      if (!middle) odd[q] = fma(entry(q * nodes + degree - a), difference, odd[q]);
    }
  }
  RANKTWO_UNROLL
  for (int q = 0; q < half; ++q) {
    const Vector stress = stiffness(q) * (odd[q] + even[q]), mirrored_strain = odd[q] - even[q];
    const Vector mirrored_stiffness = 2 * q + 1 == degree ? Vector{} : stiffness(degree - 1 - q);
    even[q] = fma(-mirrored_stiffness, mirrored_strain, stress);
    odd[q] = fma(mirrored_stiffness, mirrored_strain, stress);
  }
  reload_table();
  RANKTWO_UNROLL
  for (int a = 0; 2 * a <= degree; ++a) {
    Vector sum = entry(a) * even[0], difference = entry(degree - a) * odd[0];
    RANKTWO_UNROLL
    for (int q = 1; q < half; ++q) {
      sum = fma(entry(q * nodes + a), even[q], sum);
      difference = fma(entry(q * nodes + degree - a), odd[q], difference);
    }
    forces[degree - a] = sum - difference;
    forces[a] = 2 * a == degree ? sum : sum + difference;
  }
}

template <int degree, bool folded, class... Arguments>
RANKTWO_INLINE void element_forces(Arguments&&... arguments) {
  folded ? folded_forces<degree>(arguments...) : plain_forces<degree>(arguments...);
}

// The whole product as one matrix, for `count` lines that share it: take(line, node, result).
// It acts on u minus its middle value, so that a rigid rotation meets no force at all.
template <int degree, int count, class Table, class Nodes, class Take>
RANKTWO_INLINE void assembled_forces(const Table& entry, const Nodes& u, const Take& take) {
  constexpr int middle = degree / 2;
  Vector relative[count][degree];
  RANKTWO_UNROLL
  for (int line = 0; line < count; ++line) {
    RANKTWO_UNROLL
    for (int a = 0; a < degree; ++a) {
      relative[line][a] = u(line, a < middle ? a : a + 1) - u(line, middle);
    }
  }
  RANKTWO_UNROLL
  for (int node = 0; node <= degree; ++node) {
    Vector sums[count];
    RANKTWO_UNROLL
    for (int a = 0; a < degree; ++a) {
      const Vector weight = entry(node * degree + a);
      RANKTWO_UNROLL
      for (int line = 0; line < count; ++line) {
        sums[line] = a ? fma(weight, relative[line][a], sums[line]) : weight * relative[line][a];
      }
    }
    RANKTWO_UNROLL
    for (int line = 0; line < count; ++line) take(line, node, sums[line]);
  }
}

}  // namespace
}  // namespace ranktwo::simd
