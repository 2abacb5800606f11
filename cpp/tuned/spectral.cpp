// Spectral elements, in tiles that take many steps while they are in the cache.
#include "tuned/spectral_sweep.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo::tuned {
namespace {

constexpr Index thread_grain = 4096;  // the fewest nodes that pay for a thread

// The most groups in a strip.
Index strip_width(const SpectralProblem& problem, const SpectralOperator& grid,
                  Index memory_pitch) {
  const Index tile_size =
      spectral_degree * (grid.state_pitch() + grid.coefficient_pitch() + memory_pitch);
  const Index asked = ceil_div(problem.strip_width, grid.tile_columns());
  Index tuned = cached_width(tile_size * sizeof(double));
  // Tiles with memory variables are large, so few fit L2. Once the grid outgrows L3 too, it is
  // quicker to let a diamond live there, and to take more steps for each fetch from memory.
  const Index bytes = grid.elements() * grid.groups * tile_size * sizeof(double);
  if (memory_pitch && bytes > 24 * core_cache_bytes()) tuned = 5 * tuned / 2;
  return std::min(asked ? asked : tuned, grid.groups);
}

class SpectralStepper : public ShellStepper {
 public:
  SpectralStepper(const simd::Kernels& kernels, const SpectralProblem& problem)
      : ShellStepper(problem, problem.mechanisms()),
        kernels_(kernels),
        grid_(problem, kernels.lanes),
        relaxation_(problem, grid_),
        width_(strip_width(problem, grid_, relaxation_.pitch())),
        most_steps_(problem.sweep_steps ? std::min(problem.sweep_steps, width_) : width_),
        // At its widest, a diamond has fewer than 2 width_ groups.
        carry_size_(2 * most_steps_ * 2 * width_ * grid_.tile_columns()),
        taps_size_(2 * most_steps_ * receivers.size()),
        sources_(by_tile(sources, false)),
        receivers_(by_tile(receivers, true)),
        state_("ranktwo::spectral::state", extents.samples * grid_.groups * grid_.group_size()),
        memory_("ranktwo::spectral::memory", extents.samples * memory_size()),
        outside_("ranktwo::spectral::outside",
                 spectral_degree * std::max(grid_.state_pitch(), relaxation_.pitch())),
        carry_("ranktwo::spectral::carry", team.size() * carry_size_),
        taps_("ranktwo::spectral::taps", team.size() * taps_size_) {}

 private:
  double* state(Index sample) const { return &state_[sample * grid_.groups * grid_.group_size()]; }

  Index memory_size() const { return grid_.groups * rows * relaxation_.pitch(); }
  double* memory(Index sample) const { return memory_.data() + sample * memory_size(); }

  Index place(Index row, Index column, bool displacement) const {
    return grid_.place(row, column, simd::SpectralTile::state_vectors) +
           (displacement ? 0 : simd::SpectralTile::velocity * grid_.lanes);
  }

  double* address(Index sample, const Line& line, Index column) const {
    if (line.field < 2) return state(sample) + place(line.row, column, line.displacement());
    return memory(sample) + grid_.place(line.row, column, relaxation_.pitch() / grid_.lanes) +
           (line.field - 2) * grid_.tile_columns();
  }

  // `row` becomes the tile, and `column` the place of v. If `numbered`, `signal` counts the taps.
  TapsByRow by_tile(std::vector<Tap> taps, bool numbered) const {
    for (Index i = 0; i < Index(taps.size()); ++i) {
      const auto [signal, row, column, weight] = taps[i];
      taps[i] = {numbered ? i : signal, grid_.tile(grid_.group_of(column), grid_.element_of(row)),
                 place(row, column, false), weight};
    }
    return {std::move(taps), grid_.elements() * grid_.groups};
  }

  void run(const Team& helpers, Index scratch, const Chunk& chunk, Index sample) override {
    static const std::string label = "ranktwo::spectral::sweep";
    if (chunk.steps == 0) return;
    const Team active = helpers.for_work(rows * columns, thread_grain);
    const Diamonds diamonds(grid_.groups, width_, most_steps_, active.size());
    const double* const inputs = chunk.inputs + sample * extents.inputs * chunk.steps;
    double* const taps = &taps_[scratch * taps_size_];
    const SpectralWork work{kernels_,
                            grid_,
                            relaxation_,
                            sources_,
                            receivers_,
                            outside_.data(),
                            chunk,
                            diamonds,
                            state(sample),
                            memory(sample),
                            inputs,
                            taps,
                            Index(receivers.size())};

    for (Index phase = 0, step = 0; phase < diamonds.phases(chunk.steps); ++phase) {
      active.deal(label, diamonds.count(phase), [&](Index member, Index number) {
        double* const carry = &carry_[(scratch + member) * carry_size_];
        DiamondSweep(work, diamonds.strip(phase, number), diamonds.first_step(phase), carry).run();
      });
      // A step's taps are all there once every group has begun the next step.
      for (; step + 1 < std::min(diamonds.first_step(phase + 1), chunk.steps); ++step) {
        record(chunk, sample, step,
               [values = work.taps_after(step)](Index i) { return values[i]; });
      }
    }
    record(chunk, sample, chunk.steps - 1, [&](Index i) {
      return work.state[place(receivers[i].row, receivers[i].column, false)];
    });
  }

  // visit(entry, its number in the line), without a division for each node.
  template <class Visit>
  void each_node(Index sample, const Line& line, const Visit& visit) const {
    constexpr Index degree = spectral_degree;
    for (Index start = line.first / degree * degree; start < line.last; start += degree) {
      double* const nodes = address(sample, line, start);
      for (Index column = std::max(start, line.first); column < std::min(start + degree, line.last);
           ++column) {
        visit(nodes[(column - start) * grid_.lanes], column - line.first);
      }
    }
  }

  void read_line(Index sample, const Line& line, double* values) const override {
    each_node(sample, line, [&](double entry, Index i) { values[i] = entry; });
  }

  void write_line(Index sample, const Line& line, const double* values) override {
    each_node(sample, line, [&](double& entry, Index i) { entry = values[i]; });
    if (line.last < columns) return;
    // Clear the padding beyond the axis: an unstable run may have left NaN there.
    const Line padding{line.field, line.row, columns, grid_.groups * grid_.tile_columns()};
    each_node(sample, padding, [](double& entry, Index) { entry = 0; });
  }

  const simd::Kernels& kernels_;
  SpectralOperator grid_;
  SpectralMemory relaxation_;
  Index width_, most_steps_, carry_size_, taps_size_;
  TapsByRow sources_, receivers_;
  Buffer<double> state_, memory_, outside_, carry_, taps_;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const SpectralProblem& problem) {
  return std::make_unique<SpectralStepper>(kernels, problem);
}

}  // namespace ranktwo::tuned
