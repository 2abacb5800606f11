#include "portable/gemm.hpp"
#include "portable/steppers.hpp"

namespace ranktwo::portable {
namespace {

void rotate(const Space& space, Index modes, Index inputs, Index samples, const double* rotation,
            const double* loads, const double* signals, double* v, double* s) {
  Kokkos::parallel_for(
      "ranktwo::portable::modal", Range(space, 0, modes * samples), KOKKOS_LAMBDA(Index i) {
        const double angle = rotation[i / samples];
        double velocity = v[i];
        for (Index input = 0; input < inputs; ++input) {
          velocity += loads[input * modes * samples + i] * signals[input * samples + i % samples];
        }
        v[i] = velocity -= angle * s[i];
        s[i] += angle * velocity;
      });
}

// From (sample, input, mode) to (input, mode, sample).
std::vector<double> samples_last(const ModalProblem& problem) {
  const Index each = problem.inputs * problem.modes;
  std::vector<double> loads(problem.loads.size);
  for (Index i = 0; i < problem.loads.size; ++i) {
    loads[i % each * problem.samples + i / each] = problem.loads[i];
  }
  return loads;
}

class ModalStepper : public DeviceStepper {
 public:
  explicit ModalStepper(const ModalProblem& problem)
      : DeviceStepper(extents_of(problem), problem.inputs + problem.outputs, 2 * problem.modes,
                      2 * problem.modes + problem.inputs),
        modes_(problem.modes),
        rotation_(to_device("ranktwo::modal::rotation", problem.rotation)),
        loads_(to_device("ranktwo::modal::loads", Span<double>(samples_last(problem)))),
        receivers_(to_device("ranktwo::modal::receivers", problem.receivers)) {}

 private:
  void step() override {
    rotate(space, modes_, extents.inputs, extents.samples, rotation_.data(), loads_.data(),
           row(extents.rows), row(0), row(modes_));
  }

  void compute_outputs() override {
    gemm_(space, {extents.outputs, modes_, extents.samples, 1, 0, 0, receivers_.data(), row(0),
                  row(extents.rows + extents.inputs), false});
  }

  Gemm gemm_;
  Index modes_;
  Array<double> rotation_, loads_, receivers_;
};

}  // namespace

std::unique_ptr<Stepper> make(const ModalProblem& problem) {
  return std::make_unique<ModalStepper>(problem);
}

}  // namespace ranktwo::portable
