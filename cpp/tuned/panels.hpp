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

  // visit(entry of the windows, entry of the panel), for the panel's rows from `first_row` on.
  template <class T, class Visit>
  void each_in_window(const Windows<T>& windows, Index step, Index number, Index first_row,
                      const Visit& visit) const {
    constexpr Index line = 8, piece = 128;  // entries of a cache line; rows that stay in L1
    const Index first = number % panels * lanes, used = std::min(lanes, extents.samples - first);
    const Index trajectory = number / panels * extents.samples + first;
    const Index along = windows.time_stride, down = windows.channels * lanes;
    for (Index begin = 0; begin < windows.times; begin += piece) {
      const Index end = std::min(begin + piece, windows.times);
      for (Index lane = 0; lane < used; ++lane) {
        T* outer = windows.start(step, trajectory + lane);
        double* inner = panel(number) + first_row * lanes + lane;
        for (Index channel = 0; channel < windows.channels; ++channel) {
          // Prefetches the next step's window: the hardware cannot track this many streams.
          for (Index time = begin; time < end; time += line) {
            __builtin_prefetch(outer + windows.step_stride + time * along, 0, 2);
          }
          for (Index time = begin; time < end; ++time)
            visit(outer[time * along], inner[time * down]);
          outer += windows.channel_stride;
          inner += lanes;
        }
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
