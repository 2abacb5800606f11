// The workspace of a program, cut into panels of samples: (batch, panel, row, lane).
#pragma once

#include "stepper.hpp"
#include "tuned/host.hpp"

namespace ranktwo::tuned {

class PanelStepper : public Stepper {
 public:
  void read(Index first, Index count, double* values) override {
    each_entry(first, count, [&](double& entry, Index at) { values[at] = entry; });
  }
  void write(Index first, Index count, const double* values) override {
    each_entry(first, count, [&](double& entry, Index at) { entry = values[at]; });
  }

 protected:
  PanelStepper(const Extents& sizes, Index width, Index output_row, Index scratch_rows = 0)
      : Stepper(sizes),
        lanes(width),
        panels(ceil_div(sizes.samples, width)),
        panel_size(round_up((sizes.rows + scratch_rows) * width, 8)),
        output_row_(output_row),
        state_("ranktwo::program::state", sizes.batches * panels * panel_size) {}

  // Panels are numbered through all batches.
  double* panel(Index number) const { return state_.data() + number * panel_size; }

  void load_inputs(const Chunk& chunk, Index step, Index number) const {
    double* const rows = panel(number);
    const Index first = number % panels * lanes, used = std::min(lanes, extents.samples - first);
    const Index before = chunk.inputs_by_batch ? number / panels * extents.samples : 0;
    for (Index lane = 0; lane < used; ++lane) {
      const Index from = (before + first + lane) * extents.inputs * chunk.steps + step;
      for (Index i = 0; i < extents.inputs; ++i) {
        rows[i * lanes + lane] = chunk.inputs[from + i * chunk.steps];
      }
    }
  }

  void store_outputs(const Chunk& chunk, Index record, Index number) const {
    const double* const rows = panel(number) + output_row_ * lanes;
    const Index first = number % panels * lanes, used = std::min(lanes, extents.samples - first);
    const Index records = chunk.records(), trajectory = number / panels * extents.samples + first;
    for (Index lane = 0; lane < used; ++lane) {
      const Index to = (trajectory + lane) * extents.outputs * records + record;
      for (Index i = 0; i < extents.outputs; ++i) {
        chunk.outputs[to + i * records] = rows[i * lanes + lane];
      }
    }
  }

  const Index lanes, panels, panel_size;

 private:
  template <class Visit>
  void each_entry(Index first, Index count, const Visit& visit) const {
    constexpr Index block = 64;  // keeps the transposition in cache
    for (Index begin = 0; begin < count; begin += block) {
      const Index end = std::min(count, begin + block);
      for (Index trajectory = 0; trajectory < extents.trajectories(); ++trajectory) {
        const Index batch = trajectory / extents.samples, sample = trajectory % extents.samples;
        double* column = panel(batch * panels + sample / lanes) + first * lanes + sample % lanes;
        for (Index i = begin; i < end; ++i) visit(column[i * lanes], trajectory * count + i);
      }
    }
  }

  Index output_row_;
  Buffer<double> state_;
};

}  // namespace ranktwo::tuned
