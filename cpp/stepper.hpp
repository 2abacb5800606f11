// A stepper owns the state of an ensemble and advances it by a chunk of steps at a time.
#pragma once

#include <atomic>
#include <memory>

#include "problems.hpp"

namespace ranktwo {

// Host arrays for one call. Outputs are recorded after steps first, first + every, ..., from 0.
struct Chunk {
  Index steps = 0, first = 0, every = 1;
  const double* inputs = nullptr;  // (sample, input, step)
  double* outputs = nullptr;       // (batch, sample, output, record)
  bool inputs_by_batch = false;    // if so, the inputs are (batch, sample, input, step)

  Index records() const { return first < steps ? (steps - first - 1) / every + 1 : 0; }
  // The record taken after this step, or -1.
  Index record(Index step) const {
    return step >= first && (step - first) % every == 0 ? (step - first) / every : -1;
  }
};

struct Extents {
  Index rows = 0, inputs = 0, outputs = 0, samples = 0, batches = 1;

  Index trajectories() const { return batches * samples; }
};

class Stepper {
 public:
  explicit Stepper(const Extents& sizes) : extents(sizes) {}
  virtual ~Stepper() = default;

  virtual void advance(const Chunk& chunk) = 0;
  // State rows [first, first + count) as (batch, sample, row). Shells and oscillators keep v
  // first, then u or s.
  virtual void read(Index first, Index count, double* values) = 0;
  virtual void write(Index first, Index count, const double* values) = 0;

  // Whether one step can take so long that a caller may not want to wait for its end.
  virtual bool has_long_steps() const { return false; }

  const Extents extents;
  // Any thread may set this. Long steps then end early, and leave the state meaningless.
  std::atomic<bool> abandoned{false};
};

Extents extents_of(const Program<SparseStage>& program);
Extents extents_of(const Program<DenseStage>& program);
Extents extents_of(const Shell& shell);
Extents extents_of(const ModalProblem& problem);
// Rows beyond the workspace for the results of stages that overwrite their source.
Index scratch_rows(const Program<DenseStage>& program);

// Validates the problem and builds its stepper, at rest, on the kernels now selected.
// Call this, and every method of the result, inside Runtime::run.
template <class Problem>
std::unique_ptr<Stepper> make_stepper(const Problem& problem);

}  // namespace ranktwo
