#include "portable/gemm.hpp"
#include "portable/steppers.hpp"

namespace ranktwo::portable {
namespace {

// target = decay target + source. With a decay of zero, what was in the target plays no part.
void copy_batches(const Space& space, Index batches, Index stride, Index size, const double* source,
                  double* target, double decay) {
  Kokkos::parallel_for(
      "ranktwo::portable::copy_batches", Range(space, 0, batches * size), KOKKOS_LAMBDA(Index i) {
        const Index at = i / size * stride + i % size;
        target[at] = decay != 0 ? decay * target[at] + source[at] : source[at];
      });
}

class DenseStepper : public DeviceStepper {
 public:
  explicit DenseStepper(const Program<DenseStage>& program)
      : DeviceStepper(extents_of(program), scratch_rows(program), 0, program.output.target),
        step_(program.step.begin(), program.step.end()),
        output_(program.output) {}

 private:
  struct OwnedStage : DenseStage {
    explicit OwnedStage(const DenseStage& stage)
        : DenseStage(stage), values(to_device("ranktwo::dense::matrix", stage.matrix)) {
      matrix.data = values.data();
    }
    Array<double> values;
  };

  void step() override {
    for (const OwnedStage& stage : step_) multiply(stage);
  }
  void compute_outputs() override { multiply(output_); }

  void multiply(const DenseStage& stage) const {
    if (stage.plain_sum()) {
      return copy_batches(space, extents.batches, batch_size, stage.rows * extents.samples,
                          row(stage.source), row(stage.target), stage.decay);
    }
    double* const written = row(stage.overlaps() ? extents.rows : stage.target);
    gemm_(space, {stage.rows, stage.columns, extents.samples, extents.batches,
                  stage.shared() ? 0 : stage.rows * stage.columns, batch_size, stage.matrix.data,
                  row(stage.source), written, stage.accumulate});
    if (stage.overlaps()) {
      copy_batches(space, extents.batches, batch_size, stage.rows * extents.samples, written,
                   row(stage.target), 0);
    }
  }

  Gemm gemm_;
  std::vector<OwnedStage> step_;
  OwnedStage output_;
};

}  // namespace

std::unique_ptr<Stepper> make(const Program<DenseStage>& program) {
  return std::make_unique<DenseStepper>(program);
}

}  // namespace ranktwo::portable
