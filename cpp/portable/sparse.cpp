#include <optional>

#include "portable/solve.hpp"
#include "portable/steppers.hpp"
#include "stages.hpp"

namespace ranktwo::portable {

DeviceStage::DeviceStage(const SparseStage& stage)
    : starts(to_device("ranktwo::sparse::starts", stage.matrix.starts)),
      indices(to_device("ranktwo::sparse::indices", stage.matrix.indices)),
      targets(to_device("ranktwo::sparse::targets", stage.targets)),
      values(to_device("ranktwo::sparse::values", stage.matrix.values)),
      rows(stage.matrix.rows),
      source_row(stage.source),
      target_row(stage.target),
      accumulate(stage.accumulate),
      ordered(stage.ordered) {}

void DeviceStage::apply(const Space& space, const double* source, double* target,
                        Index samples) const {
  const int *const start = starts.data(), *const column = indices.data();
  const int* const destination = targets.extent(0) ? targets.data() : nullptr;
  const double* const value = values.data();
  const bool add = accumulate;
  // Ordered rows leave only the samples to run in parallel.
  const Index threads = ordered ? samples : rows * samples, rows_each = ordered ? rows : 1;
  Kokkos::parallel_for(
      "ranktwo::portable::spmm", Range(space, 0, threads), KOKKOS_LAMBDA(Index i) {
        const Index sample = i % samples, first = i / samples;
        for (Index row = first; row < first + rows_each; ++row) {
          double sum = 0;
          for (int entry = start[row]; entry < start[row + 1]; ++entry) {
            sum += value[entry] * source[column[entry] * samples + sample];
          }
          double& result = target[(destination ? destination[row] : row) * samples + sample];
          result = add ? result + sum : sum;
        }
      });
}

namespace {

// One stage of a program: a sparse product, or a solve with sparse factors.
class ProgramStage {
 public:
  explicit ProgramStage(const SparseStage& stage) : product_(stage) {
    if (stage.factors) factors_.emplace(*stage.factors);
  }
  void apply(const Space& space, double* workspace, Index samples) const {
    if (!factors_) return product_.apply(space, workspace, samples);
    factors_->solve(space, workspace + product_.target_row * samples, samples);
  }

 private:
  DeviceStage product_;
  std::optional<DeviceFactors> factors_;
};

class SparseStepper : public DeviceStepper {
 public:
  explicit SparseStepper(const Program<SparseStage>& program)
      : DeviceStepper(extents_of(program), 0, 0, program.output.target),
        step_(own_stages<ProgramStage>(program.step)),
        output_(program.output) {}

 private:
  void step() override {
    for (const auto& stage : step_) stage->apply(space, row(0), extents.samples);
  }
  void compute_outputs() override { output_.apply(space, row(0), extents.samples); }

  std::vector<std::shared_ptr<const ProgramStage>> step_;
  DeviceStage output_;
};

}  // namespace

std::unique_ptr<Stepper> make(const Program<SparseStage>& program) {
  return std::make_unique<SparseStepper>(program);
}

}  // namespace ranktwo::portable
