// The stencil's grid is cut along the angle into strips. Each strip also holds `halo` columns of
// both neighbours, which go stale at one column per step, so it can take `halo` steps on its own.
#pragma once

#include "tuned/shell.hpp"

namespace ranktwo::tuned {

struct StripLayout {
  StripLayout(const StencilProblem& problem, Index threads) {
    constexpr Index tuned_width = 512, tuned_steps = 16, narrowest_shared = 64;
    steps = problem.sweep_steps ? problem.sweep_steps : tuned_steps;
    halo = round_up(steps, 8);
    width = problem.strip_width;
    if (width == 0) {
      const Index widest = problem.layered() ? tuned_width : tuned_width / 2;
      const Index wanted = round_up(ceil_div(problem.columns, widest), threads);
      width = std::max(ceil_div(problem.columns, wanted), narrowest_shared);
    }
    width = std::max(round_up(std::min(width, problem.columns), 8), halo);
    count = ceil_div(problem.columns, width);
    pitch = width + 2 * halo;
  }

  Index steps, halo, width, count, pitch;
};

// Taps sorted by grid row, with their columns counted within one strip.
class TapsByRow {
 public:
  TapsByRow(std::vector<Tap> taps, Index rows) : taps_(std::move(taps)), starts_(rows + 1) {
    std::stable_sort(taps_.begin(), taps_.end(),
                     [](const Tap& a, const Tap& b) { return a.row < b.row; });
    for (const Tap& tap : taps_) ++starts_[tap.row + 1];
    for (Index row = 0; row < rows; ++row) starts_[row + 1] += starts_[row];
  }

  Span<Tap> in_rows(Index first, Index last) const {
    return {taps_.data() + starts_[first], starts_[last] - starts_[first]};
  }

 private:
  std::vector<Tap> taps_;
  std::vector<Index> starts_;
};

// What a strip needs that all samples share.
struct Strip {
  // Layered: (east, west; column). Otherwise: (row; north, south, east, west; column).
  Buffer<double> coefficients;
  TapsByRow sources;    // those in the halo too
  TapsByRow receivers;  // `signal` is the tap's number among all receivers' taps
};

inline Strip make_strip(const StencilProblem& problem, const StripLayout& layout, Index number,
                        const std::vector<Tap>& sources, const std::vector<Tap>& receivers) {
  const Index origin = number * layout.width - layout.halo, pitch = layout.pitch;
  const Index first = std::max<Index>(origin, 0), last = std::min(origin + pitch, problem.columns);

  std::vector<Span<double>> fields{problem.east, problem.west};
  if (!problem.layered()) fields.insert(fields.begin(), {problem.north, problem.south});
  const Index rows = problem.layered() ? 1 : problem.rows;
  Buffer<double> coefficients("ranktwo::stencil::coefficients", rows * fields.size() * pitch);
  double* to = coefficients.data() + first - origin;
  for (Index row = 0; row < rows; ++row) {
    for (const Span<double>& field : fields) {
      std::copy_n(field.data + row * problem.columns + first, last - first, to);
      to += pitch;
    }
  }

  std::vector<Tap> driven, watched;
  for (const Tap& tap : sources) {
    if (tap.column < first || tap.column >= last) continue;
    driven.push_back({tap.signal, tap.row, tap.column - origin, tap.weight});
  }
  for (std::size_t i = 0; i < receivers.size(); ++i) {
    const Tap& tap = receivers[i];
    if (tap.column / layout.width != number) continue;
    watched.push_back({static_cast<Index>(i), tap.row, tap.column - origin, tap.weight});
  }
  return {std::move(coefficients), TapsByRow(driven, problem.rows),
          TapsByRow(watched, problem.rows)};
}

}  // namespace ranktwo::tuned
