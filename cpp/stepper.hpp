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

// A host array (step, trajectory, time, channel) with any strides. For one step and trajectory it
// stands for consecutive rows of the state, the channel running fastest.
template <class T>
struct Windows {
  T* data = nullptr;
  Index trajectories = 0, times = 0, channels = 0;
  Index step_stride = 0, trajectory_stride = 0, time_stride = 0, channel_stride = 0;

  Index rows() const { return times * channels; }
  // If the array holds the trajectories of only one batch, all batches share them.
  T* start(Index step, Index trajectory) const {
    return data + step * step_stride + trajectory % trajectories * trajectory_stride;
  }
  // visit(entry, row) for one step and trajectory.
  template <class Visit>
  void each(Index step, Index trajectory, const Visit& visit) const {
    T* const first = start(step, trajectory);
    for (Index channel = 0; channel < channels; ++channel) {
      for (Index time = 0; time < times; ++time) {
        visit(first[channel * channel_stride + time * time_stride], time * channels + channel);
      }
    }
  }
};

// Steps that each stand for a block of time steps, and so read and write a window of the caller's
// arrays. After each, the state's rows from `output_row` on go to `outputs`.
struct Blocks {
  Index steps = 0, output_row = 0;
  Windows<const double> inputs;
  Windows<double> outputs;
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
  virtual void advance_blocks(const Blocks& blocks);
  // State rows [first, first + count) as (batch, sample, row). Shells and oscillators keep v
  // first, then u or s, then any memory variables.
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
Extents extents_of(const Shell& shell, Index memory_fields = 0);
Extents extents_of(const ModalProblem& problem);
// Rows beyond the workspace for the results of stages that overwrite their source.
Index scratch_rows(const Program<DenseStage>& program);

// Validates the problem and builds its stepper, at rest, on the kernels now selected.
// Call this, and every method of the result, inside Runtime::run.
template <class Problem>
std::unique_ptr<Stepper> make_stepper(const Problem& problem);

}  // namespace ranktwo
