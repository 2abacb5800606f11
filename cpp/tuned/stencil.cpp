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
        lanes_(kernels.lanes),
        layout_(problem, extents.samples % team.size() ? team.size() : 1),
        strip_size_((rows + 1) * 2 * layout_.pitch),
        by_row_("ranktwo::stencil::by_row", 3 * rows),
        state_("ranktwo::stencil::state", extents.samples * layout_.count * strip_size_),
        edges_("ranktwo::stencil::edges",
               extents.samples * layout_.count * rows * 8 * layout_.halo),
        carry_("ranktwo::stencil::carry", team.size() * layout_.steps * layout_.pitch),
        taps_("ranktwo::stencil::taps", team.size() * layout_.steps * receivers.size()),
        parity_(extents.samples) {
    for (Index row = 0; layered_ && row < rows; ++row) {
      by_row_[3 * row] = problem.north[row];
      by_row_[3 * row + 1] = problem.south[row];
      by_row_[3 * row + 2] = problem.lateral[row];
    }
    for (Index strip = 0; strip < layout_.count; ++strip) {
      strips_.push_back(make_strip(problem, layout_, strip, sources, receivers));
    }
  }

 private:
  struct Sweep {
    const Chunk& chunk;
    Index sample, first_step, steps;
    double* taps;
  };

  void run(const Team& helpers, Index scratch, const Chunk& chunk, Index sample) override {
    static const std::string label = "ranktwo::stencil::sweep";
    double* const taps = &taps_[scratch * layout_.steps * receivers.size()];
    for (Index step = 0, steps = 0; step < chunk.steps; step += steps) {
      const Index left = chunk.steps - step;
      steps = ceil_div(left, ceil_div(left, layout_.steps));
      helpers.share(label, layout_.count, [&](Index member, Index first, Index last) {
        double* const carry = &carry_[(scratch + member) * layout_.steps * layout_.pitch];
        for (Index strip = first; strip < last; ++strip) {
          sweep({chunk, sample, step, steps, taps}, strip, carry);
        }
      });
      parity_[sample] ^= 1;
      for (Index level = 0; level < steps; ++level) {
        record(chunk, sample, step + level,
               [&](Index i) { return taps[i * layout_.steps + level]; });
      }
    }
  }

  void sweep(const Sweep& work, Index number, double* carry) const {
    const Strip& strip = strips_[number];
    const Index pitch = layout_.pitch, halo = layout_.halo, total = work.chunk.steps;
    const Index ahead = round_up(ceil_div(rows_per_visit * 2 * pitch, work.steps), 8);
    const Index lowest = number == 0 ? halo : 0;
    const Index highest = round_up(columns - number * layout_.width + halo, lanes_);
    const double* inputs =
        work.chunk.inputs + work.sample * extents.inputs * total + work.first_step;
    double* const state = row_of(work.sample, number, 0);

    fill_halo(work.sample, number, 0);
    for (Index front = 0; front < rows + work.steps - 1; front += rows_per_visit) {
      for (Index row = front + 1; row <= front + rows_per_visit && row < rows; ++row) {
        fill_halo(work.sample, number, row);
      }
      const double* upcoming = state + std::min(front + rows_per_visit + 1, rows) * 2 * pitch;
      for (Index level = 0; level < work.steps; ++level) {
        const Index first = std::max<Index>(front - level, 0);
        const Index last = std::min(front - level + rows_per_visit, rows);
        if (first >= last) continue;
        for (const Tap& tap : strip.sources.in_rows(first, last)) {
          state[(2 * tap.row + 1) * pitch + tap.column] +=
              tap.weight * inputs[tap.signal * total + level];
        }
        // Only the columns that can still reach the strip's own by the end of the sweep.
        const Index margin = (halo - (work.steps - 1 - level)) / lanes_ * lanes_;
        kernel_({last - first, std::max(margin, lowest), std::min(pitch - margin, highest), pitch,
                 state + first * 2 * pitch, carry + level * pitch, &by_row_[3 * first],
                 &strip.coefficients[layered_ ? 0 : first * 4 * pitch], upcoming + level * ahead,
                 ahead});
        for (const Tap& tap : strip.receivers.in_rows(first, last)) {
          work.taps[tap.signal * layout_.steps + level] =
              state[(2 * tap.row + 1) * pitch + tap.column];
        }
        for (Index row = first; level == work.steps - 1 && row < last; ++row) {
          publish(work.sample, number, row, false, parity_[work.sample] ^ 1);
          publish(work.sample, number, row, true, parity_[work.sample] ^ 1);
        }
      }
    }
  }

  // A row holds u, then v.
  double* row_of(Index sample, Index strip, Index row, bool displacement = true) const {
    return &state_[(sample * layout_.count + strip) * strip_size_ +
                   (2 * row + !displacement) * layout_.pitch];
  }

  // A strip's outer columns as its neighbours need them. A sweep reads one copy and writes the
  // other.
  double* edge(Index sample, Index strip, Index parity, Index side, Index row,
               bool displacement) const {
    const Index list = ((sample * layout_.count + strip) * 2 + parity) * 2 + side;
    return &edges_[((list * rows + row) * 2 + displacement) * layout_.halo];
  }

  void copy_halo(const double* from, double* to) const {
    for (Index i = 0; i < layout_.halo; i += 8) __builtin_memcpy(to + i, from + i, 64);
  }

  void publish(Index sample, Index strip, Index row, bool displacement, Index parity) const {
    const double* values = row_of(sample, strip, row, displacement);
    copy_halo(values + layout_.halo, edge(sample, strip, parity, 0, row, displacement));
    copy_halo(values + layout_.width, edge(sample, strip, parity, 1, row, displacement));
  }

  void fill_halo(Index sample, Index strip, Index row) const {
    const Index parity = parity_[sample];
    for (const bool displacement : {false, true}) {
      double* values = row_of(sample, strip, row, displacement);
      if (strip > 0) copy_halo(edge(sample, strip - 1, parity, 1, row, displacement), values);
      if (strip + 1 < layout_.count) {
        copy_halo(edge(sample, strip + 1, parity, 0, row, displacement),
                  values + layout_.halo + layout_.width);
      }
    }
  }

  // visit(strip, its memory, offset in the line, length) for each strip that the line crosses.
  template <class Visit>
  void each_piece(Index sample, const Line& line, const Visit& visit) const {
    for (Index column = line.first, length = 0; column < line.last; column += length) {
      const Index strip = column / layout_.width, within = column % layout_.width;
      length = std::min(layout_.width - within, line.last - column);
      visit(strip, row_of(sample, strip, line.row, line.displacement) + layout_.halo + within,
            column - line.first, length);
    }
  }

  void read_line(Index sample, const Line& line, double* values) const override {
    each_piece(sample, line, [&](Index, const double* piece, Index at, Index length) {
      std::copy_n(piece, length, values + at);
    });
  }

  void write_line(Index sample, const Line& line, const double* values) override {
    each_piece(sample, line, [&](Index strip, double* piece, Index at, Index length) {
      std::copy_n(values + at, length, piece);
      publish(sample, strip, line.row, line.displacement, parity_[sample]);
    });
  }

  void (*kernel_)(const simd::StencilRows&);
  bool layered_;
  Index lanes_;
  StripLayout layout_;
  Index strip_size_;
  Buffer<double> by_row_, state_, edges_, carry_, taps_;
  std::vector<Strip> strips_;
  std::vector<Index> parity_;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const StencilProblem& problem) {
  return std::make_unique<StencilStepper>(kernels, problem);
}

}  // namespace ranktwo::tuned
