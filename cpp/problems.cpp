#include "problems.hpp"

#include <algorithm>
#include <functional>
#include <limits>
#include <stdexcept>
#include <string>

#include "factors/factors.hpp"

namespace ranktwo {
namespace {

// Keeps indices within an int, and every product of two extents within an Index.
constexpr Index largest_extent = std::numeric_limits<int>::max();
constexpr double largest_state = 1e14;

void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

void require_range(Index value, Index low, Index high, const char* name) {
  require(low <= value && value <= high, std::string(name) + " is " + std::to_string(value) +
                                             "; allowed: " + std::to_string(low) + " to " +
                                             std::to_string(high));
}

template <class T>
void require_size(Span<T> values, Index size, const char* name) {
  require(values.size == size, std::string(name) + " has " + std::to_string(values.size) +
                                   " entries; it needs " + std::to_string(size));
}

void require_state(Index rows, Index samples, Index batches = 1) {
  require_range(rows, 1, largest_extent, "the number of unknowns");
  require_range(samples, 1, largest_extent, "the number of samples");
  require_range(batches, 1, largest_extent, "the number of batches");
  require(double(rows) * double(samples) * double(batches) < largest_state,
          "the state is too large for any machine");
}

void validate(const Csr& matrix) {
  require_range(matrix.rows, 0, largest_extent, "the number of sparse rows");
  require_range(matrix.columns, 0, largest_extent, "the number of sparse columns");
  require_size(matrix.starts, matrix.rows + 1, "the sparse row pointer");
  require(matrix.starts[0] == 0 && std::is_sorted(matrix.starts.begin(), matrix.starts.end()),
          "the sparse row pointer must start at 0 and never decrease");
  require_size(matrix.indices, matrix.starts[matrix.rows], "the sparse index array");
  require_size(matrix.values, matrix.indices.size, "the sparse value array");
  if (matrix.indices.size == 0) return;
  const auto [low, high] = std::minmax_element(matrix.indices.begin(), matrix.indices.end());
  for (int column : {*low, *high}) require_range(column, 0, matrix.columns - 1, "a sparse index");
}

void validate(const SparseStage& stage, Index rows, Index) {
  if (stage.factors) {
    require(stage.factors->complete, "a stage's factors are not complete");
    require_range(stage.target, 0, rows - stage.factors->size(), "a stage's target row");
    return;
  }
  validate(stage.matrix);
  Index extent = stage.matrix.rows;
  if (const auto targets = stage.targets; targets.size > 0) {
    require_size(targets, stage.matrix.rows, "the list of target rows");
    require(targets[0] >= 0 && std::adjacent_find(targets.begin(), targets.end(),
                                                  std::greater_equal<>()) == targets.end(),
            "target rows must ascend from 0 or above");
    extent = Index{targets[targets.size - 1]} + 1;
  }
  require_range(stage.source, 0, rows - stage.matrix.columns, "a stage's source row");
  require_range(stage.target, 0, rows - extent, "a stage's target row");
  require(stage.ordered || stage.target >= stage.source + stage.matrix.columns ||
              stage.source >= stage.target + extent,
          "only an ordered stage may write the rows that it reads");
}

void validate(const DenseStage& stage, Index rows, Index batches) {
  require_range(stage.rows, 1, rows, "a stage's number of rows");
  require_range(stage.columns, 1, rows, "a stage's number of columns");
  require(stage.plain_sum()
              ? stage.accumulate && stage.rows == stage.columns
              : stage.shared() || (stage.matrix.size % batches == 0 &&
                                   stage.matrix.size / batches == stage.rows * stage.columns),
          "a dense stage needs one matrix, or one for each batch, or to be a plain sum");
  require(stage.plain_sum() || stage.decay == 1, "only a plain sum takes a decay");
  require_range(stage.source, 0, rows - stage.columns, "a stage's source row");
  require_range(stage.target, 0, rows - stage.rows, "a stage's target row");
  require(!(stage.accumulate && stage.overlaps()), "a stage may not add to the rows that it reads");
}

// Whether each entry of one has its mirror image in the other. Both list their rows in order.
bool mirrors(const Csr& matrix, const Csr& transposed) {
  std::vector<int> next(transposed.starts.begin(), transposed.starts.end());
  for (int row = 0; row < matrix.rows; ++row) {
    for (int i = matrix.starts[row]; i < matrix.starts[row + 1]; ++i) {
      const int column = matrix.indices[i], at = next[column]++;
      if (at >= transposed.starts[column + 1] || transposed.indices[at] != row) return false;
    }
  }
  return matrix.indices.size == transposed.indices.size;
}

template <class Stage>
void validate_program(const Program<Stage>& program) {
  require_state(program.rows, program.samples, program.batches);
  require_range(program.inputs, 0, program.rows, "the number of inputs");
  for (const Stage& stage : program.step) validate(stage, program.rows, program.batches);
  validate(program.output, program.rows, program.batches);
}

void validate_shell(const Shell& shell) {
  require_range(shell.rows, 2, largest_extent, "the number of grid rows");
  require_range(shell.columns, 2, largest_extent, "the number of grid columns");
  require_state(shell.nodes(), shell.samples);
  for (const Csr* matrix : {&shell.forcing, &shell.receivers}) {
    validate(*matrix);
    require(matrix->columns == shell.nodes(), "forcing and receivers need one column per node");
  }
}

void validate_relaxation(const SpectralProblem& problem) {
  const Relaxation& relaxation = problem.relaxation;
  const Index mechanisms = problem.mechanisms();
  require_range(mechanisms, 0, 64, "the number of mechanisms");
  if (mechanisms == 0) return;
  require_state((2 + mechanisms) * problem.nodes(), problem.samples);
  require_size(relaxation.terms, problem.degrees.size, "terms");
  Index terms = 0, points = 0;
  for (Index element = 0; element < problem.degrees.size; ++element) {
    require_range(relaxation.terms[element], 1, most_terms, "an element's number of terms");
    terms += relaxation.terms[element];
    points += relaxation.terms[element] * problem.degrees[element];
  }
  const Index columns = relaxation.by_angle ? problem.columns : 1;
  const Index elements = relaxation.by_angle ? problem.columns / spectral_degree : 1;
  require_size(relaxation.radial_shares, points * columns, "radial_shares");
  require_size(relaxation.radial_weights, terms * mechanisms * columns, "radial_weights");
  require_size(relaxation.polar_weights, problem.rows * mechanisms * elements, "polar_weights");
  const Span<int> later = relaxation.later_elements;
  require(later.size == 0 || relaxation.by_angle, "later polar terms need by_angle");
  require(std::is_sorted(later.begin(), later.end()), "later_elements must be in order");
  for (int element : later) require_range(element, 0, elements - 1, "a later term's element");
  require_size(relaxation.later_stiffness, later.size * problem.rows * spectral_degree,
               "later_stiffness");
  require_size(relaxation.later_weights, later.size * problem.rows * mechanisms, "later_weights");
}

}  // namespace

void validate(const FactorProblem& problem) {
  const Csr &matrix = problem.matrix, &transposed = problem.transposed;
  validate(matrix);
  require(matrix.rows > 0 && matrix.rows == matrix.columns, "the matrix must be square");
  if (transposed.rows != 0) {
    validate(transposed);
    require(transposed.rows == matrix.rows && transposed.columns == matrix.rows,
            "the transposed matrix must have the shape of the matrix");
  }
  require(mirrors(matrix, transposed.rows ? transposed : matrix),
          "the pattern must mirror that of the transposed matrix, with sorted indices");
  require_size(problem.order, matrix.rows, "the order");
  std::vector<bool> seen(matrix.rows);
  for (int unknown : problem.order) {
    if (unknown < 0 || unknown >= matrix.rows || seen[unknown]) {
      throw std::invalid_argument("the order must name each unknown once");
    }
    seen[unknown] = true;
  }
}

void validate(const Program<SparseStage>& program) {
  require(!program.output.factors, "the output stage is a product");
  require(program.batches == 1, "a sparse program has one batch");
  require(program.output.targets.size == 0, "the output stage fills consecutive rows");
  validate_program(program);
}

void validate(const Program<DenseStage>& program) { validate_program(program); }

void validate(const StencilProblem& problem) {
  validate_shell(problem);
  const Index by_row = problem.layered() ? problem.rows : problem.nodes();
  const Index by_column = problem.layered() ? problem.columns : problem.nodes();
  if (problem.layered()) require_size(problem.lateral, problem.rows, "lateral");
  require_size(problem.north, by_row, "north");
  require_size(problem.south, by_row, "south");
  require_size(problem.east, by_column, "east");
  require_size(problem.west, by_column, "west");
  require_range(problem.strip_width, 0, largest_extent, "strip_width");
  require_range(problem.sweep_steps, 0, 256, "sweep_steps");
}

void validate(const SpectralProblem& problem) {
  validate_shell(problem);
  Index intervals = 0, entries = 0;
  for (int degree : problem.degrees) {
    require_range(degree, 1, spectral_degree, "a radial element's degree");
    intervals += degree;
    entries += degree * (degree + 1);
  }
  require(intervals + 1 == problem.rows, "the radial elements must span the grid's rows");
  require(problem.columns % spectral_degree == 1, "the polar elements must span the columns");
  require_size(problem.radial_derivative, entries, "radial_derivative");
  require_size(problem.polar_derivative, (problem.columns - 1) * (spectral_degree + 1),
               "polar_derivative");
  require_size(problem.inverse_mass, problem.nodes(), "inverse_mass");
  for (Index row = 1; row <= problem.rows; ++row) {
    require(problem.inverse_mass[row * problem.columns - 1] == 0,
            "inverse_mass must be zero in the last column");
  }
  require_size(problem.radial_stiffness, intervals * problem.columns, "radial_stiffness");
  require_size(problem.polar_stiffness, problem.rows * (problem.columns - 1), "polar_stiffness");
  validate_relaxation(problem);
  require_range(problem.strip_width, 0, largest_extent, "strip_width");
  require_range(problem.sweep_steps, 0, 256, "sweep_steps");
}

void validate(const ModalProblem& problem) {
  require_range(problem.inputs, 1, largest_extent, "the number of inputs");
  require_range(problem.outputs, 0, largest_extent, "the number of outputs");
  require_state(problem.modes, problem.samples, problem.inputs);
  require_size(problem.rotation, problem.modes, "rotation");
  require_size(problem.loads, problem.samples * problem.inputs * problem.modes, "loads");
  require_size(problem.receivers, problem.outputs * problem.modes, "receivers");
}

}  // namespace ranktwo
