// The steps of one diamond follow each other up the radius one element apart, so that each tile is
// fetched from memory once for all of them.
#pragma once

#include "tuned/diamonds.hpp"
#include "tuned/spectral_memory.hpp"
#include "tuned/spectral_operator.hpp"
#include "tuned/strip.hpp"

namespace ranktwo::tuned {

// All that is needed to advance one sample through a chunk of steps.
struct SpectralWork {
  const simd::Kernels& kernels;
  const SpectralOperator& grid;
  const SpectralMemory& relaxation;
  const TapsByRow &sources, &receivers;  // by tile; `column` is the place of v in the state
  const double* outside;                 // a tile of zeros
  const Chunk& chunk;
  Diamonds diamonds;
  double* state;         // (group, row, vector, lane)
  double* memory;        // likewise
  const double* inputs;  // (input, step)
  double* taps;          // v at the receivers' taps: (step modulo the levels, tap)
  Index tap_count;

  double* taps_after(Index step) const { return taps + step % diamonds.levels() * tap_count; }
};

class DiamondSweep {
 public:
  // `carry` has room for one row of nodes in each group at each level.
  DiamondSweep(const SpectralWork& work, Index strip, Index first_step, double* carry)
      : work_(work), grid_(work.grid), leftmost_(work.diamonds.leftmost(strip)) {
    const Diamonds& diamonds = work.diamonds;
    // The ends of the chunk may cut levels off.
    const Index lowest = std::max<Index>(-first_step, 0);
    const Index end = std::min(diamonds.levels(), work.chunk.steps - first_step);
    for (Index level = lowest; level < end; ++level) {
      const Index step = first_step + level;
      const Index first = diamonds.first(strip, level), last = diamonds.last(strip, level);
      const bool recorded = step > 0 && work.chunk.record(step - 1) >= 0;
      levels_.push_back({step, first, last, diamonds.ends_left_edge(strip, level),
                         diamonds.ends_right_edge(strip, level),
                         recorded ? work.taps_after(step - 1) : nullptr, carry});
      carry = std::fill_n(carry, (last - first) * grid_.tile_columns(), 0.0);
    }
    for (Index group = leftmost_; group < diamonds.rightmost(strip); ++group) {
      const Index skipped = diamonds.first_level(strip, group), first = std::max(skipped, lowest);
      visits_.push_back({first_step + first, std::min(diamonds.levels() - skipped, end) - first});
    }
  }

  void run() const {
    const Index count = levels_.size(), elements = grid_.elements();
    for (Index front = 0; front < elements + count - 1; ++front) {
      for (Index i = std::max<Index>(front + 1 - elements, 0); i < count && i <= front; ++i) {
        read_and_drive(levels_[i], front - i);
        step_tiles(levels_[i], front - i);
      }
    }
  }

 private:
  struct Level {
    Index step, first, last;
    bool ends_left_edge, ends_right_edge;
    double* taps;  // for the step before, if that is recorded
    double* carry;
  };

  // The steps that one group takes in this diamond.
  struct Visits {
    Index first_step, count;
  };

  // Receivers are read as the next step begins, since only then are the edges sure to be complete.
  void read_and_drive(const Level& level, Index element) const {
    const Index first = grid_.tile(level.first, element), last = grid_.tile(level.last, element);
    if (level.taps) {
      for (const Tap& tap : work_.receivers.in_rows(first, last)) {
        level.taps[tap.signal] = work_.state[tap.column];
      }
    }
    for (const Tap& tap : work_.sources.in_rows(first, last)) {
      work_.state[tap.column] +=
          tap.weight * work_.inputs[tap.signal * work_.chunk.steps + level.step];
    }
  }

  void step_tiles(const Level& level, Index element) const {
    const Index group_size = grid_.group_size();
    const bool relaxes = work_.relaxation.mechanisms > 0;
    simd::SpectralTile tile{};
    for (Index group = level.first; group < level.last; ++group) {
      grid_.describe(group, element, tile);
      tile.state =
          work_.state + group * group_size + grid_.first_row(element) * grid_.state_pitch();
      tile.right = group + 1 < grid_.groups ? tile.state + group_size : work_.outside;
      tile.carry = level.carry + (group - level.first) * grid_.tile_columns();
      const bool ends_left_edge = group > level.first || level.ends_left_edge;
      if (relaxes) describe_memory(group, element, ends_left_edge, tile.memory);
      look_ahead(visits_[group - leftmost_], level.step, element, tile);
      (relaxes ? work_.kernels.relaxing_forces : work_.kernels.spectral_forces)(tile);
      if (!ends_left_edge) continue;
      const double* const left = group > 0 ? tile.state - group_size : work_.outside;
      work_.kernels.spectral_edges(tile.rows, left, tile.state);
    }
    if (level.ends_right_edge) {
      double* const right = tile.state + group_size;
      if (relaxes) work_.kernels.relaxing_edges(tile, right, memory_of(level.last, element));
      work_.kernels.spectral_edges(tile.rows, tile.state, right);
    }
  }

  double* memory_of(Index group, Index element) const {
    return work_.memory +
           (group * grid_.rows + grid_.first_row(element)) * work_.relaxation.pitch();
  }

  void describe_memory(Index group, Index element, bool ends_left_edge,
                       simd::TileMemory& memory) const {
    work_.relaxation.describe(group, element, memory);
    memory.ends_left_edge = ends_left_edge;
    memory.state = memory_of(group, element);
    memory.right = group + 1 < grid_.groups ? memory_of(group + 1, element) : work_.outside;
  }

  // Each of a group's steps prefetches an equal share of the tile two above its highest active one.
  void look_ahead(const Visits& visits, Index step, Index element, simd::SpectralTile& tile) const {
    const int turn = static_cast<int>(step - visits.first_step);
    const Index ahead = element + turn + 2;
    const auto share = [&](const double* here, Index pitch) -> simd::Upcoming {
      if (ahead >= grid_.elements() || pitch == 0) return {};
      const int size = static_cast<int>(grid_.rows_in(ahead) * pitch) / int(visits.count);
      const Index start = (grid_.first_row(ahead) - grid_.first_row(element)) * pitch + turn * size;
      return {here + start, round_up(ceil_div(size, 2 * spectral_degree), 8)};
    };
    tile.upcoming_state = share(tile.state, grid_.state_pitch());
    tile.upcoming_coefficients = share(tile.coefficients, grid_.coefficient_pitch());
    tile.memory.upcoming = share(tile.memory.state, work_.relaxation.pitch());
  }

  const SpectralWork& work_;
  const SpectralOperator& grid_;
  Index leftmost_;
  std::vector<Level> levels_;
  std::vector<Visits> visits_;  // by group, from the leftmost on
};

}  // namespace ranktwo::tuned
