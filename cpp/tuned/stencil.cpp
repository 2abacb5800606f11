// The five-point stencil, several steps per sweep. Within a strip the steps follow each other up
// the radius one row apart, so that each row is fetched from memory once for all of them.
#include "tuned/steppers.hpp"
#include "tuned/strip.hpp"

namespace ranktwo::tuned {
namespace {

constexpr Index rows_per_visit = 2;

class StencilStepper : public ShellStepper {
 public:
  StencilStepper(const simd::Kernels& kernels, const StencilProblem& problem)
      : ShellStepper(problem),
        kernel_(problem.layered() ? kernels.layered_stencil : kernels.general_stencil),
        layered_(problem.layered()),
        layout_(problem, kernels.lanes, extents.samples % team.size() ? team.size() : 1),
        by_row_("ranktwo::stencil::by_row", 3 * rows),
        state_("ranktwo::stencil::state", extents.samples * StripFields::state_size(layout_, rows)),
        edges_("ranktwo::stencil::edges", extents.samples * StripFields::edges_size(layout_, rows)),
        carry_("ranktwo::stencil::carry", team.size() * layout_.steps * layout_.pitch),
        taps_("ranktwo::stencil::taps", team.size() * layout_.steps * receivers.size()) {
    for (Index row = 0; layered_ && row < rows; ++row) {
      by_row_[3 * row] = row + 1 < rows ? problem.north[row] : 0;
      by_row_[3 * row + 1] = -problem.south[row];
      by_row_[3 * row + 2] = problem.lateral[row];
    }
    for (Index sample = 0; sample < extents.samples; ++sample) {
      fields_.emplace_back(layout_, rows, &state_[sample * StripFields::state_size(layout_, rows)],
                           &edges_[sample * StripFields::edges_size(layout_, rows)]);
    }
    for (Index strip = 0; strip < layout_.count; ++strip) {
      strips_.push_back(make_strip(problem, layout_, strip, sources, receivers));
      if (strips_.back().sources.in_rows(0, rows).size > 0) wake(strip);
    }
  }

  void write(Index first, Index count, const double* values) override {
    ShellStepper::write(first, count, values);
    for (Index strip = 0; strip < layout_.count; ++strip) wake(strip);
  }

 private:
  struct Sweep {
    StripFields& fields;
    Index steps, input_stride;
    const double* inputs;
    double* taps;  // (tap, step)
  };

  void wake(Index strip) {
    for (StripFields& fields : fields_) fields.wake(strip);
  }

  void run(const Team& helpers, Index scratch, const Chunk& chunk, Index sample) override {
    static const std::string label = "ranktwo::stencil::sweep";
    double* const taps = &taps_[scratch * layout_.steps * receivers.size()];
    const double* const inputs = chunk.inputs + sample * extents.inputs * chunk.steps;
    std::fill_n(taps, layout_.steps * receivers.size(), 0.0);
    for (Index step = 0, steps = 0; step < chunk.steps; step += steps) {
      const Index left = chunk.steps - step;
      steps = ceil_div(left, ceil_div(left, layout_.steps));
      helpers.deal(label, layout_.count, [&](Index member, Index strip) {
        if (fields_[sample].at_rest(strip)) return;
        sweep(
            {fields_[sample], steps, chunk.steps, sources.empty() ? nullptr : inputs + step, taps},
            strip, &carry_[(scratch + member) * layout_.steps * layout_.pitch]);
      });
      fields_[sample].finish_sweep();
      for (Index level = 0; level < steps; ++level) {
        record(chunk, sample, step + level,
               [&](Index i) { return taps[i * layout_.steps + level]; });
      }
    }
  }

  void sweep(const Sweep& work, Index number, double* carry) const {
    const Strip& strip = strips_[number];
    const Index pitch = layout_.pitch;
    const Index ahead = round_up(ceil_div(rows_per_visit * 2 * pitch, work.steps), 8);
    double* const state = work.fields.line(number, 0);
    const auto velocity = [&](const Tap& tap) -> double& {
      return state[(2 * tap.row + 1) * pitch + tap.column];
    };

    for (Index front = 0, filled = 0; front < rows + work.steps - 1; front += rows_per_visit) {
      const Index reached = std::min(front + rows_per_visit + 1, rows);
      for (; filled < 2 * reached; ++filled) work.fields.fill_halo(number, filled);
      for (Index level = 0; level < work.steps; ++level) {
        const Index first = std::max<Index>(front - level, 0);
        const Index last = std::min(front - level + rows_per_visit, rows);
        if (first >= last) continue;
        // Row 0 has no south neighbour. Clear the carry: another sample may have left NaN in it.
        if (first == 0) std::fill_n(carry + level * pitch, layout_.length, 0.0);
        for (const Tap& tap : strip.sources.in_rows(first, last)) {
          velocity(tap) += tap.weight * work.inputs[tap.signal * work.input_stride + level];
        }
        kernel_({last - first, layout_.length, pitch, state + first * 2 * pitch,
                 carry + level * pitch, &by_row_[3 * first],
                 &strip.coefficients[layered_ ? 0 : first * 4 * pitch],
                 state + reached * 2 * pitch + level * ahead, ahead});
        for (const Tap& tap : strip.receivers.in_rows(first, last)) {
          work.taps[tap.signal * layout_.steps + level] = velocity(tap);
        }
        for (Index line = 2 * first; level == work.steps - 1 && line < 2 * last; ++line) {
          work.fields.publish(number, line, true);
        }
      }
    }
  }

  // visit(strip, the places of its columns, offset in the line, length) for each strip it crosses.
  template <class Visit>
  void each_piece(const Line& line, const Visit& visit) const {
    for (Index column = line.first, length = 0; column < line.last; column += length) {
      const Index strip = column / layout_.width, within = column % layout_.width;
      length = std::min(layout_.width - within, line.last - column);
      visit(strip, &layout_.place[layout_.steps + within], column - line.first, length);
    }
  }

  void read_line(Index sample, const Line& line, double* values) const override {
    each_piece(line, [&](Index strip, const int* place, Index at, Index length) {
      const double* const from = fields_[sample].line(strip, 2 * line.row + !line.displacement());
      for (Index i = 0; i < length; ++i) values[at + i] = from[place[i]];
    });
  }

  void write_line(Index sample, const Line& line, const double* values) override {
    const Index number = 2 * line.row + !line.displacement();
    each_piece(line, [&](Index strip, const int* place, Index at, Index length) {
      double* const to = fields_[sample].line(strip, number);
      for (Index i = 0; i < length; ++i) to[place[i]] = values[at + i];
      fields_[sample].publish(strip, number, false);
    });
  }

  void (*kernel_)(const simd::StencilRows&);
  bool layered_;
  StripLayout layout_;
  Buffer<double> by_row_, state_, edges_, carry_, taps_;
  std::vector<Strip> strips_;
  std::vector<StripFields> fields_;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const StencilProblem& problem) {
  return std::make_unique<StencilStepper>(kernels, problem);
}

}  // namespace ranktwo::tuned
