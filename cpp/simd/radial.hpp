// The radial systems of separated/problem.hpp, with neighbouring degrees along the vector lanes.
//
// Elements are condensed onto their top node, from the bottom up, by L D L^T. No pivoting is
// needed: at a damped frequency s, the matrix over s has a positive definite real part.
#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

struct Complex {
  Vector real, imaginary;
};

inline Complex times(const Complex& a, const Complex& b) {
  return {fma(a.real, b.real, -(a.imaginary * b.imaginary)),
          fma(a.real, b.imaginary, a.imaginary * b.real)};
}

// from -= a b
inline void subtract(Complex& from, const Complex& a, const Complex& b) {
  from.real = fma(a.imaginary, b.imaginary, fma(-a.real, b.real, from.real));
  from.imaginary = fma(-a.imaginary, b.real, fma(-a.real, b.imaginary, from.imaginary));
}

inline Complex inverse(const Complex& a) {
  const Vector scale = splat(1) / fma(a.real, a.real, a.imaginary * a.imaginary);
  return {a.real * scale, -(a.imaginary * scale)};
}

// One element's factors, with its nodes in elimination order.
struct ElementFactors {
  Complex below[radial_nodes][radial_nodes - 1];  // (row, column) of L D
  Complex inverse_pivots[radial_nodes - 1];
  Complex loads[radial_nodes - 1];  // L^-1 load
};
static_assert(sizeof(ElementFactors) == radial_scratch * sizeof(Vector));

// The Schur complement of all elements so far, on their top node.
struct Condensed {
  Complex stiffness, load;
};

// `load` is the load on the element's nodes, or null if the element lies below all loads.
template <int order>
inline void condense(const double* __restrict entries, const double* load, Vector curvature,
                     Condensed& top, ElementFactors* __restrict factors) {
  const Condensed bottom = top;
  RANKTWO_UNROLL
  for (int turn = 0; turn <= order; ++turn) {
    Complex column[radial_nodes], right{};
    column[turn] = {fma(curvature, splat(entries[0]), splat(entries[2])),
                    fma(curvature, splat(entries[1]), splat(entries[3]))};
    entries += 4;
    RANKTWO_UNROLL
    for (int row = turn + 1; row <= order; ++row, entries += 2) {
      column[row] = {splat(entries[0]), splat(entries[1])};
    }
    if (turn == order - 1) right = bottom.load;
    // The top node's own load is added by the element above, or at the surface.
    if (load && turn < order) right.real += splat(load[node_in_turn(turn, order)]);
    RANKTWO_UNROLL
    for (int earlier = 0; earlier < turn; ++earlier) {
      const Complex multiplier =
          times(factors->below[turn][earlier], factors->inverse_pivots[earlier]);
      RANKTWO_UNROLL
      for (int row = turn; row <= order; ++row) {
        subtract(column[row], factors->below[row][earlier], multiplier);
      }
      if (load) subtract(right, factors->loads[earlier], multiplier);
    }
    if (turn == order) {
      top = {column[turn], right};
      return;
    }
    if (turn == order - 1) {
      column[turn].real += bottom.stiffness.real;
      column[turn].imaginary += bottom.stiffness.imaginary;
    }
    factors->inverse_pivots[turn] = inverse(column[turn]);
    factors->loads[turn] = right;
    RANKTWO_UNROLL
    for (int row = turn + 1; row <= order; ++row) factors->below[row][turn] = column[row];
  }
}

// Back substitution: from solution[order], at the element's top node, to its other nodes.
template <int order>
inline void expand(const ElementFactors& factors, Complex* solution) {
  RANKTWO_UNROLL
  for (int turn = order - 1; turn >= 0; --turn) {
    Complex right = factors.loads[turn];
    RANKTWO_UNROLL
    for (int row = order; row > turn; --row) {
      subtract(right, factors.below[row][turn], solution[node_in_turn(row, order)]);
    }
    solution[node_in_turn(turn, order)] = times(right, factors.inverse_pivots[turn]);
  }
}

template <int value>
struct Order {
  static constexpr int order = value;
};

template <class Body>
inline void with_order(int order, const Body& body) {
  static_assert(radial_nodes == 7);
  switch (order) {
    case 1:
      return body(Order<1>{});
    case 2:
      return body(Order<2>{});
    case 3:
      return body(Order<3>{});
    case 4:
      return body(Order<4>{});
    case 5:
      return body(Order<5>{});
    default:
      return body(Order<6>{});
  }
}

void radial(const RadialSolve& work) {
  auto* const factors = reinterpret_cast<ElementFactors*>(work.factors);
  auto* const solution = reinterpret_cast<Complex*>(work.solution);
  Vector degree{};
  for (int lane = 0; lane < lanes; ++lane) degree[lane] = work.degree + lane;
  const Vector curvature = (degree - 1) * (degree + 2);

  Condensed top{};
  for (Index element = work.first; element < work.elements; ++element) {
    const double* const entries = work.entries + 2 * radial_entries * element;
    // Elements that need no back substitution share one slot, which stays in cache.
    ElementFactors* const own = factors + (element < work.first_kept ? work.first_kept : element);
    with_order(work.orders[element], [&](auto known) {
      constexpr int order = decltype(known)::order;
      if (element < work.first_loaded) {
        condense<order>(entries, nullptr, curvature, top, own);
      } else {
        condense<order>(entries, work.load + work.first_nodes[element], curvature, top, own);
      }
    });
  }
  const int surface = work.first_nodes[work.elements];
  top.load.real += splat(work.load[surface]);
  solution[surface] = times(top.load, inverse(top.stiffness));
  for (Index element = work.elements - 1; element >= work.first_kept; --element) {
    with_order(work.orders[element], [&](auto known) {
      expand<decltype(known)::order>(factors[element], solution + work.first_nodes[element]);
    });
  }

  const Vector weights = load(work.weights);
  for (Index i = 0; i < work.kept_count; ++i) {
    store(work.values + 2 * i * work.pitch, weights * solution[work.kept[i]].real);
    store(work.values + (2 * i + 1) * work.pitch, weights * solution[work.kept[i]].imaginary);
  }
}

// A few rows of the table stay in cache while all nodes pass.
void degree_sums(const DegreeSums& work) {
  constexpr int block = 4;
  for (Index first = 0; first < work.rows; first += block) {
    const Index count = work.rows - first < block ? work.rows - first : block;
    const double* rows[block];
    for (int i = 0; i < block; ++i) {
      rows[i] = work.table + (first + (i < count ? i : 0)) * work.table_pitch;
    }
    for (Index node = 0; node < work.nodes; ++node) {
      const double* const real = work.values + 2 * node * work.pitch;
      Complex sums[block] = {};
      for (Index degree = 0; degree < work.degrees; degree += lanes) {
        const Complex value{load(real + degree), load(real + work.pitch + degree)};
        RANKTWO_UNROLL
        for (int i = 0; i < block; ++i) {
          const Vector entry = load(rows[i] + degree);
          sums[i] = {fma(entry, value.real, sums[i].real),
                     fma(entry, value.imaginary, sums[i].imaginary)};
        }
      }
      RANKTWO_UNROLL
      for (int i = 0; i < block; ++i) {
        if (i >= count) break;
        double* const target = work.sums + 2 * (node * work.rows + first + i);
        double real_sum = 0, imaginary_sum = 0;
        for (int lane = 0; lane < lanes; ++lane) {
          real_sum += sums[i].real[lane];
          imaginary_sum += sums[i].imaginary[lane];
        }
        target[0] = real_sum;
        target[1] = imaginary_sum;
      }
    }
  }
}

}  // namespace
}  // namespace ranktwo::simd
