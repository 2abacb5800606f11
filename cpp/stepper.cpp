#include "stepper.hpp"

#include <algorithm>
#include <stdexcept>
#include <vector>

#include "portable/steppers.hpp"
#include "runtime/runtime.hpp"
#include "runtime/selection.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo {

// The default: copies each step's inputs and outputs. Tuned steppers may work in place instead.
void Stepper::advance_blocks(const Blocks& blocks) {
  const Index given = blocks.inputs.trajectories, rows = blocks.outputs.rows();
  std::vector<double> inputs(given * extents.inputs), outputs(extents.trajectories() * rows);
  for (Index step = 0; step < blocks.steps; ++step) {
    for (Index i = 0; i < given; ++i) {
      blocks.inputs.each(
          step, i, [&](double entry, Index row) { inputs[i * extents.inputs + row] = entry; });
    }
    advance({1, 1, 1, inputs.data(), nullptr, given == extents.trajectories()});
    read(blocks.output_row, rows, outputs.data());
    for (Index i = 0; i < extents.trajectories(); ++i) {
      blocks.outputs.each(step, i,
                          [&](double& entry, Index row) { entry = outputs[i * rows + row]; });
    }
  }
}

Extents extents_of(const Program<SparseStage>& program) {
  return {program.rows, program.inputs, program.output.matrix.rows, program.samples};
}

Extents extents_of(const Program<DenseStage>& program) {
  return {program.rows, program.inputs, program.output.rows, program.samples, program.batches};
}

Extents extents_of(const Shell& shell, Index memory_fields) {
  return {(2 + memory_fields) * shell.nodes(), shell.forcing.rows, shell.receivers.rows,
          shell.samples};
}

Extents extents_of(const ModalProblem& problem) {
  return {2 * problem.modes, problem.inputs, problem.outputs, problem.samples};
}

Index scratch_rows(const Program<DenseStage>& program) {
  Index rows = program.output.overlaps() ? program.output.rows : 0;
  for (const DenseStage& stage : program.step) {
    if (stage.overlaps()) rows = std::max(rows, stage.rows);
  }
  return rows;
}

template <class Problem>
std::unique_ptr<Stepper> make_stepper(const Problem& problem) {
  validate(problem);
  if (const simd::Kernels* kernels = selected_simd()) return tuned::make(*kernels, problem);
  if (Runtime::forked()) {
    throw std::invalid_argument("the portable kernels cannot run in a forked process; use spawn");
  }
  return portable::make(problem);
}

template std::unique_ptr<Stepper> make_stepper(const Program<SparseStage>&);
template std::unique_ptr<Stepper> make_stepper(const Program<DenseStage>&);
template std::unique_ptr<Stepper> make_stepper(const StencilProblem&);
template std::unique_ptr<Stepper> make_stepper(const SpectralProblem&);
template std::unique_ptr<Stepper> make_stepper(const ModalProblem&);

}  // namespace ranktwo
