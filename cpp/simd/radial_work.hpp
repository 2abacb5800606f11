// What the loops of simd/radial.hpp are given.
#pragma once

#include "index.hpp"

namespace ranktwo::simd {

constexpr int radial_nodes = 7;  // the most in one element
// Complex numbers in an element: for each turn its diagonal term, then its column of the matrix.
constexpr int radial_entries = radial_nodes * (radial_nodes + 3) / 2;
constexpr int radial_scratch = 2 * (radial_nodes + 2) * (radial_nodes - 1);  // vectors an element

// A node's turn is its place in the elimination order. Inner nodes come first, since they do not
// depend on the element below; then the bottom node, and last the top node.
#ifdef __CUDACC__
__host__ __device__
#endif
    static constexpr int node_in_turn(int turn, int order) {
  return turn == order ? order : turn == order - 1 ? 0 : turn + 1;
}

// One vector of degrees, from `degree` on, at one frequency.
struct RadialSolve {
  double degree;
  Index elements, first, first_kept, first_loaded;
  const int *orders, *first_nodes;
  const double *entries, *load;
  double *factors, *solution;  // aligned scratch: (element, radial_scratch, lane), (node, 2, lane)
  const int* kept;
  Index kept_count;
  const double* weights;  // (lane)
  double* values;         // the weighted solution: (kept node, real and imaginary, pitch)
  Index pitch;
};

struct DegreeSums {
  Index nodes, rows, degrees;
  const double* values;  // as in RadialSolve
  Index pitch;
  const double* table;  // (row, table_pitch)
  Index table_pitch;
  double* sums;  // (node, row), complex
};

}  // namespace ranktwo::simd
