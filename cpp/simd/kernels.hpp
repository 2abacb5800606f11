// The innermost loops, on raw pointers. simd/table.cpp is compiled once per instruction set.
#pragma once

#include "index.hpp"

namespace ranktwo::simd {

constexpr Index largest_tile = 14 * 16;
constexpr int modal_vectors = 5;

// target(rows, lanes) (+)= matrix(depth, rows)^T source(depth, lanes)
struct MicroKernel {
  Index rows, lanes;
  Index depth;    // the longest product worth taking in one call
  Index streams;  // the matrix comes as this many slices of rows, one after another
  Index block;    // how many tiles of the matrix to run past a source while that is in L1
  void (*multiply)(Index depth, const double* matrix, const double* source, bool add,
                   double* target);
};

struct SparseRows {
  const int *starts, *indices, *targets;
  const double* values;
  bool accumulate;
};

constexpr int widest_supernode = 48;

// Consecutive columns of a triangular factor that have the same rows. Their entries are stored
// negated, as (width + below, width), with zeros on and above the diagonal.
struct Supernode {
  int first, width, below;
  Index rows, values;  // where its list of rows and its entries start
};

// L D U, where `upper` holds U^T in the layout of L.
struct Triangles {
  const Supernode* blocks;
  Index count;
  const int* rows;
  const double *lower, *upper, *pivots;
};

// Some rows of a supernode, (count, width), and where each belongs.
struct BlockRows {
  const double* values;
  const int* rows;
  Index count, width;
};

// One step of consecutive rows of a strip.
struct StencilRows {
  Index rows, length, pitch;
  double* state;               // (row; u, v; place), with room for a vector after each u
  double* carry;               // u - u_south before this step, handed on from row to row
  const double* by_row;        // (row; north, -south, lateral) in a layered medium
  const double* coefficients;  // as in Strip
  const double* upcoming;      // memory to prefetch meanwhile
  Index upcoming_size;
};

struct SpectralGroup {
  Index rows;
  const int* degrees;
  const double *radial_derivative, *polar_derivative;
  const double *inverse_mass, *radial_stiffness, *polar_stiffness;
  double *velocity, *displacement;
  double* edges;  // (row, lane): u on the left edges; the next group's follow
  double* spill;  // (row, lane): forces on the right edges; the previous group's precede
};

struct ModalSample {
  Index modes, inputs, outputs, steps, first, every, input_stride;
  const double *signals, *rotation, *loads, *receivers;
  double* state;  // (v, s; mode)
  double* sums;   // (record, output, lane)
};

struct Kernels {
  Index lanes;
  MicroKernel gemv, gemm;
  void (*sparse)(const SparseRows&, Index first, Index last, Index width, const double* source,
                 double* target);
  void (*layered_stencil)(const StencilRows&);
  void (*general_stencil)(const StencilRows&);
  void (*spectral_forces)(const SpectralGroup&);
  void (*spectral_edges)(const SpectralGroup&);
  void (*modal)(const ModalSample&);
  // These take (row, width), where width is a multiple of `lanes`; for `solve` it may also be 1.
  void (*solve)(const Triangles&, Index width, double* x);
  void (*spread)(const BlockRows&, Index width, const double* source, double* target,
                 Index target_pitch);
  void (*substitute)(const double* triangle, Index size, Index width, double* x);
};

extern const Kernels generic, avx2, avx512;

}  // namespace ranktwo::simd
