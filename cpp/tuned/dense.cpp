// Dense programs: gemv for one sample, BLIS's gemm micro-kernel for more. The state stays in the
// micro-kernel's panel layout, so one product's output is the next one's packed input.
#include "tuned/packed_matrix.hpp"
#include "tuned/panels.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo::tuned {
namespace {

constexpr Index thread_grain = 16384;        // the fewest multiply-adds that pay for a thread
constexpr Index panels_for_cached = 4;       // their state then stays in L2
constexpr Index samples_for_streamed = 128;  // hides the fetch of a matrix from memory

struct OwnedStage {
  PackedMatrix matrix;
  Index source, target;
  bool overlaps, plain_sum;
  double decay;
};

const simd::MicroKernel& micro_kernel(const simd::Kernels& kernels, Index samples) {
  return samples == 1 ? kernels.gemv : kernels.gemm;
}

class DenseStepper : public PanelStepper {
 public:
  DenseStepper(const simd::MicroKernel& kernel, const Program<DenseStage>& program)
      : PanelStepper(extents_of(program), kernel.lanes, program.output.target,
                     scratch_rows(program)),
        output_(own(kernel, program.output)) {
    for (const DenseStage& stage : program.step) {
      step_.push_back(own(kernel, stage));
      entries_ += stage.plain_sum() ? 0 : stage.rows * stage.columns;
    }
    group_ = entries_ <= cached_entries ? panels_for_cached : samples_for_streamed / lanes;
  }

  void advance(const Chunk& chunk) override {
    each_group(chunk.steps,
               [&](const Team& team, Index first, Index count) { run(team, chunk, first, count); });
  }

  void advance_blocks(const Blocks& blocks) override {
    each_group(blocks.steps, [&](const Team& team, Index first, Index count) {
      run(team, blocks, first, count);
    });
  }

 private:
  // work(team, first panel, count) for groups of panels that take all their steps together.
  template <class Work>
  void each_group(Index steps, const Work& work) const {
    const Index count = extents.batches * panels;
    const bool together = threads_share_rows(count);
    // Groups of even size, and as many as the threads can share evenly.
    const Index multiple = together || extents.batches > 1 ? 1 : team_.size();
    const Index groups = std::min(round_up(ceil_div(panels, group_), multiple), panels);
    (together ? Team(1) : team_.for_work(entries_ * lanes * count * steps, thread_grain))
        .deal("ranktwo::dense::panels", extents.batches * groups, [&](Index, Index item) {
          const Index first = item % groups * panels / groups,
                      last = (item % groups + 1) * panels / groups;
          work(together ? team_ : Team(1), item / groups * panels + first, last - first);
        });
  }

  static OwnedStage own(const simd::MicroKernel& kernel, const DenseStage& stage) {
    return {PackedMatrix(kernel, stage), stage.source, stage.target, stage.overlaps(),
            stage.plain_sum(),           stage.decay};
  }

  // Threads that take whole panels never wait for each other, but each reads every matrix.
  bool threads_share_rows(Index count) const {
    if (count < team_.size()) return true;
    if (entries_ > cached_entries) return panels < group_ * team_.size();
    return count % team_.size() != 0 && count < 8 * team_.size() && entries_ > 8 * thread_grain;
  }

  void run(const Team& team, const Chunk& chunk, Index first, Index count) const {
    for (Index step = 0; step < chunk.steps; ++step) {
      for (Index i = 0; i < count; ++i) load_inputs(chunk, step, first + i);
      for (const OwnedStage& stage : step_) multiply(team, stage, first, count);
      if (const Index record = chunk.record(step); record >= 0) {
        multiply(team, output_, first, count);
        for (Index i = 0; i < count; ++i) store_outputs(chunk, record, first + i);
      }
    }
  }

  void run(const Team& team, const Blocks& blocks, Index first, Index count) const {
    for (Index step = 0; step < blocks.steps; ++step) {
      for (Index i = first; i < first + count; ++i) {
        each_in_window(blocks.inputs, step, i, 0, [](double given, double& row) { row = given; });
      }
      for (const OwnedStage& stage : step_) multiply(team, stage, first, count);
      for (Index i = first; i < first + count; ++i) {
        each_in_window(blocks.outputs, step, i, blocks.output_row,
                       [](double& recorded, double row) { recorded = row; });
      }
    }
  }

  void multiply(const Team& team, const OwnedStage& stage, Index first, Index count) const {
    static const std::string label = "ranktwo::dense::multiply";
    const PackedMatrix& matrix = stage.matrix;
    if (stage.plain_sum) {
      for (Index i = first; i < first + count; ++i) {
        const double* __restrict const source = panel(i) + stage.source * lanes;
        double* __restrict const target = panel(i) + stage.target * lanes;
        const double decay = stage.decay;
        for (Index j = 0, size = matrix.rows * lanes; j < size; ++j) {
          target[j] = decay * target[j] + source[j];
        }
      }
      return;
    }
    const Index written = stage.overlaps ? extents.rows : stage.target;
    team.for_work(matrix.rows * matrix.columns * lanes * count, thread_grain)
        .share(label, matrix.tiles, [&](Index, Index begin, Index end) {
          matrix.multiply(first / panels, begin, end, panel(first) + stage.source * lanes,
                          panel(first) + written * lanes, count, panel_size);
        });
    for (Index i = first; stage.overlaps && i < first + count; ++i) {
      std::copy_n(panel(i) + written * lanes, matrix.rows * lanes, panel(i) + stage.target * lanes);
    }
  }

  Team team_;
  std::vector<OwnedStage> step_;
  OwnedStage output_;
  Index entries_ = 0, group_ = 1;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const Program<DenseStage>& program) {
  return std::make_unique<DenseStepper>(micro_kernel(kernels, program.samples), program);
}

}  // namespace ranktwo::tuned
