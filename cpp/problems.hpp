// What a stepper is built from. These structures borrow their arrays; steppers copy them.
#pragma once

#include <memory>
#include <vector>

#include "index.hpp"

namespace ranktwo {

template <class T>
struct Span {
  const T* data = nullptr;
  Index size = 0;

  Span() = default;
  Span(const T* first, Index count) : data(first), size(count) {}
  Span(const std::vector<T>& all) : data(all.data()), size(static_cast<Index>(all.size())) {}
  const T& operator[](Index i) const { return data[i]; }
  const T* begin() const { return data; }
  const T* end() const { return data + size; }
};

struct Csr {
  Index rows = 0, columns = 0;
  Span<int> starts, indices;
  Span<double> values;
};

// A square matrix to factorise, and the order in which to eliminate its unknowns.
struct FactorProblem {
  Csr matrix;
  Csr transposed;  // without rows if the matrix is symmetric
  Span<int> order;
};

class Factors;

// Z[target + targets[i]] (+)= sum_j matrix(i, j) Z[source + j], for every sample.
// A stage with `factors` has no matrix: it solves in place, on the rows from `target` on.
struct SparseStage {
  Csr matrix;
  Span<int> targets;  // ascending; empty means 0, 1, 2, ...
  Index source = 0, target = 0;
  bool accumulate = false;
  bool ordered = false;  // rows read what earlier rows wrote, as in a triangular solve
  std::shared_ptr<const Factors> factors = nullptr;
};

// Z[target + i] (+)= sum_j matrix(batch, i, j) Z[source + j]. Without `accumulate`, source and
// target may overlap. A stage without a matrix adds its source rows to its target rows.
struct DenseStage {
  Index rows = 0, columns = 0;
  Span<double> matrix;  // row-major; one for all batches, or one for each
  Index source = 0, target = 0;
  bool accumulate = false;
  double decay = 1;  // without a matrix: the factor of the target rows in that sum

  bool overlaps() const { return target < source + columns && source < target + rows; }
  bool plain_sum() const { return matrix.size == 0; }
  bool shared() const { return matrix.size == rows * columns; }
};

// One time step as products on a workspace Z(row, sample). The step's inputs are placed in the
// first rows of Z, and the `output` stage fills the rows that are recorded.
template <class Stage>
struct Program {
  Index rows = 0, inputs = 0, samples = 0;
  Index batches = 1;  // systems that advance together; dense programs only
  std::vector<Stage> step;
  Stage output;
};

// v += forcing f + L u, then u += v, on a grid of rows (radius) by columns (angle).
struct Shell {
  Index rows = 0, columns = 0, samples = 0;
  Csr forcing;    // (input, node)
  Csr receivers;  // (output, node)

  Index nodes() const { return rows * columns; }
};

// L u = sum over the four neighbours, where the grid has them, of coefficient (u_neighbour - u).
// In a layered medium north and south go by row, and east and west by column, times lateral(row).
// Otherwise `lateral` is empty and the four go by node.
struct StencilProblem : Shell {
  Span<double> north, south, east, west, lateral;
  Index strip_width = 0, sweep_steps = 0;  // blocking; 0 takes the tuned value

  bool layered() const { return lateral.size > 0; }
};

// Memory variables z_j, which follow u in the state and take z_j = decay_j z_j + u before u moves.
// In place of u, a polar element's row has u + sum_j polar_weight_j z_j. A radial element's column
// is a sum of terms, each with weights of its own, and with its share of the stiffness. Few polar
// elements need more than one term, so their later ones are listed apart.
struct Relaxation {
  Span<double> decays;                // (mechanism); empty in an elastic material
  Span<int> terms;                    // by radial element
  Span<double> radial_shares;         // (element's term and point, column)
  Span<double> radial_weights;        // (element's term, mechanism, column)
  Span<double> polar_weights;         // (row, mechanism, polar element)
  bool by_angle = false;              // if not, the last axis of these three has one entry
  Span<int> later_elements = {};      // (term): its polar element, in order; only if `by_angle`
  Span<double> later_stiffness = {};  // (term, row, point)
  Span<double> later_weights = {};    // (term, row, mechanism)
};

// L u = -inverse_mass (Dr^T radial_stiffness Dr u + Dt^T polar_stiffness Dt u), where Dr and Dt
// differentiate within elements that share their end nodes.
struct SpectralProblem : Shell {
  Span<int> degrees;               // by radial element
  Span<double> radial_derivative;  // by radial element: (degree, degree + 1)
  Span<double> polar_derivative;   // (polar element, spectral_degree, spectral_degree + 1)
  Span<double> inverse_mass;       // (rows, columns); zero in the last column, which is the axis
  Span<double> radial_stiffness;   // (rows - 1, columns)
  Span<double> polar_stiffness;    // (rows, columns - 1)
  Index strip_width = 0, sweep_steps = 0;  // limits on the blocking; 0 fits it to the cache
  Relaxation relaxation = {};

  Index mechanisms() const { return relaxation.decays.size; }
  double radial_share(Index point, Index column) const {
    return by_angle(relaxation.radial_shares, point, columns, column);
  }
  double radial_weight(Index term, Index mechanism, Index column) const {
    return by_angle(relaxation.radial_weights, term * mechanisms() + mechanism, columns, column);
  }
  double polar_weight(Index row, Index mechanism, Index element) const {
    const Index line = row * mechanisms() + mechanism;
    return by_angle(relaxation.polar_weights, line, columns / spectral_degree, element);
  }
  double by_angle(Span<double> values, Index line, Index width, Index place) const {
    return relaxation.by_angle ? values[line * width + place] : values[line];
  }
};

// Independent oscillators: v += loads f - rotation s, then s += rotation v.
struct ModalProblem {
  Index modes = 0, inputs = 0, outputs = 0, samples = 0;
  Span<double> rotation;   // (mode)
  Span<double> loads;      // (sample, input, mode)
  Span<double> receivers;  // (output, mode)
};

// Each throws std::invalid_argument for anything that could take a kernel out of bounds.
void validate(const FactorProblem& problem);
void validate(const Program<SparseStage>& program);
void validate(const Program<DenseStage>& program);
void validate(const StencilProblem& problem);
void validate(const SpectralProblem& problem);
void validate(const ModalProblem& problem);

}  // namespace ranktwo
