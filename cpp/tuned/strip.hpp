// The stencil's grid is cut along the angle into strips. Each strip also holds `steps` columns of
// both neighbours, which go stale at one column per step, so it can take that many on its own.
#pragma once

#include "tuned/shell.hpp"

namespace ranktwo::tuned {

struct StripLayout {
  StripLayout(const StencilProblem& problem, Index lanes, Index threads) {
    constexpr Index tuned_width = 512, tuned_steps = 12, narrowest_shared = 64;
    steps = problem.sweep_steps ? problem.sweep_steps : tuned_steps;
    width = problem.strip_width;
    if (width == 0) {
      const Index widest = problem.layered() ? tuned_width : tuned_width / 3;
      const Index wanted = round_up(ceil_div(problem.columns, widest), threads);
      width = std::max(ceil_div(problem.columns, wanted), narrowest_shared);
    }
    width = std::max(std::min(width, problem.columns), steps);
    count = ceil_div(problem.columns, width);
    length = round_up(width + 2 * steps, 2 * lanes);
    pitch = round_up(length + lanes, 8);
    for (Index column = 0, stretch = length / lanes; column < length; ++column) {
      place.push_back(static_cast<int>(column % stretch * lanes + column / stretch));
    }
  }

  Index steps, width, count, length, pitch;
  std::vector<int> place;  // where in a row's memory each of the strip's columns is
};

// Taps sorted by grid row, with `column` as the place within a strip's row.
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
  // Layered: (east, -west; place). Otherwise: (row; east, -west, north, -south; place).
  Buffer<double> coefficients;
  TapsByRow sources;    // those in the halo too
  TapsByRow receivers;  // `signal` is the tap's number among all receivers' taps
};

inline Strip make_strip(const StencilProblem& problem, const StripLayout& layout, Index number,
                        const std::vector<Tap>& sources, const std::vector<Tap>& receivers) {
  const Index origin = number * layout.width - layout.steps, first = std::max<Index>(origin, 0);
  const Index last = std::min(origin + layout.width + 2 * layout.steps, problem.columns);

  const Span<double> fields[] = {problem.east, problem.west, problem.north, problem.south};
  const Index lines = problem.layered() ? 2 : 4 * problem.rows;
  Buffer<double> coefficients("ranktwo::stencil::coefficients", lines * layout.pitch);
  for (Index line = 0; line < lines; ++line) {
    const double* const values = fields[line % 4].data + line / 4 * problem.columns;
    // The coefficients of neighbours outside the grid stay zero.
    const bool east = line % 4 == 0, west = line % 4 == 1;
    if (!problem.layered() && line == lines - 2) continue;
    const Index end = std::min(last, problem.columns - east);
    for (Index column = std::max<Index>(first, west); column < end; ++column) {
      coefficients[line * layout.pitch + layout.place[column - origin]] =
          line % 2 ? -values[column] : values[column];
    }
  }

  std::vector<Tap> driven, watched;
  for (const Tap& tap : sources) {
    if (tap.column < first || tap.column >= last) continue;
    driven.push_back({tap.signal, tap.row, layout.place[tap.column - origin], tap.weight});
  }
  for (std::size_t i = 0; i < receivers.size(); ++i) {
    const Tap& tap = receivers[i];
    if (tap.column / layout.width != number) continue;
    watched.push_back({Index(i), tap.row, layout.place[tap.column - origin], tap.weight});
  }
  return {std::move(coefficients), TapsByRow(driven, problem.rows),
          TapsByRow(watched, problem.rows)};
}

// One sample's fields, strip by strip, and the edge columns that the strips pass to each other.
class StripFields {
 public:
  StripFields(const StripLayout& layout, Index rows, double* state, double* edges)
      : layout_(layout), rows_(rows), state_(state), edges_(edges), awake_(layout.count) {}

  static Index state_size(const StripLayout& layout, Index rows) {
    return layout.count * (rows + 1) * 2 * layout.pitch;
  }
  static Index edges_size(const StripLayout& layout, Index rows) {
    return layout.count * 4 * round_up(rows * 2 * layout.steps, 8);
  }

  // Line 2 row holds u, and line 2 row + 1 holds v.
  double* line(Index strip, Index number) const {
    return state_ + (strip * (rows_ + 1) * 2 + number) * layout_.pitch;
  }

  // A sweep reads the current copy of the edges and writes the next one.
  void finish_sweep() { parity_ ^= 1; }

  void publish(Index strip, Index number, bool next) const {
    const Index halo = layout_.steps;
    const double* const values = line(strip, number);
    for (Index side = 0; side < 2; ++side) {
      const int* const place = &layout_.place[side ? layout_.width : halo];
      double* const to = edge(strip, side, parity_ ^ next) + number * halo;
      for (Index i = 0; i < halo; ++i) to[i] = values[place[i]];
    }
  }

  void fill_halo(Index strip, Index number) const {
    const Index halo = layout_.steps;
    double* const values = line(strip, number);
    each_neighbour(strip, [&](const double* edge, Index column) {
      const int* const place = &layout_.place[column];
      __builtin_prefetch(edge + (number + 8) * halo);
      for (Index i = 0; i < halo; ++i) values[place[i]] = edge[number * halo + i];
    });
  }

  // A strip that is exactly at rest stays so until something reaches its halo.
  bool at_rest(Index strip) {
    if (awake_[strip]) return false;
    each_neighbour(strip, [&](const double* edge, Index) {
      const double* const end = edge + 2 * rows_ * layout_.steps;
      if (std::any_of(edge, end, [](double value) { return value != 0; })) wake(strip);
    });
    return !awake_[strip];
  }
  void wake(Index strip) { awake_[strip] = true; }

 private:
  double* edge(Index strip, Index side, Index parity) const {
    return edges_ + ((strip * 2 + side) * 2 + parity) * round_up(rows_ * 2 * layout_.steps, 8);
  }

  // visit(the neighbour's edge, the column of this strip where it belongs)
  template <class Visit>
  void each_neighbour(Index strip, const Visit& visit) const {
    if (strip > 0) visit(edge(strip - 1, 1, parity_), 0);
    if (strip + 1 < layout_.count)
      visit(edge(strip + 1, 0, parity_), layout_.steps + layout_.width);
  }

  const StripLayout& layout_;
  Index rows_, parity_ = 0;
  double *state_, *edges_;
  std::vector<char> awake_;
};

}  // namespace ranktwo::tuned
