// Builds steppers from keyword arguments, which keep their arrays alive for the call.
#include "bindings/fields.hpp"
#include "factors/factors.hpp"

namespace ranktwo::bindings {
namespace {

void fill(SparseStage& stage, const Fields& f) {
  if (f.has("factors")) {
    stage.factors = f["factors"].cast<std::shared_ptr<Factors>>();
    stage.target = f.number("target");
    return;
  }
  stage = {f.csr("matrix"),    f.integers("targets"), f.number("source"),
           f.number("target"), f.flag("accumulate"),  f.flag("ordered")};
}

void fill(DenseStage& stage, const Fields& f) {
  const Span<double> values = f.reals("matrix");
  const auto matrix = f["matrix"].cast<py::array>();
  if (matrix.ndim() != 3) throw py::value_error("matrix must be (batch, row, column)");
  stage = {matrix.shape(1),    matrix.shape(2),    values,
           f.number("source"), f.number("target"), f.flag("accumulate")};
  if (f.has("decay")) stage.decay = f["decay"].cast<double>();
}

template <class Stage>
void fill(Program<Stage>& program, const Fields& f) {
  program = {
      f.number("rows"), f.number("inputs"), f.number("samples"), f.number("batches"), {}, {}};
  for (const py::handle stage : f["step"]) fill(program.step.emplace_back(), f.nested(stage));
  fill(program.output, f.nested(f["output"]));
}

Shell shell(const Fields& f) {
  return {f.number("rows"), f.number("columns"), f.number("samples"), f.csr("forcing"),
          f.csr("receivers")};
}

void fill(StencilProblem& problem, const Fields& f) {
  problem = {shell(f),        f.reals("north"),   f.reals("south"),        f.reals("east"),
             f.reals("west"), f.reals("lateral"), f.number("strip_width"), f.number("sweep_steps")};
}

void fill(SpectralProblem& problem, const Fields& f) {
  problem = {shell(f),
             f.integers("degrees"),
             f.reals("radial_derivative"),
             f.reals("polar_derivative"),
             f.reals("inverse_mass"),
             f.reals("radial_stiffness"),
             f.reals("polar_stiffness"),
             f.has("strip_width") ? f.number("strip_width") : 0,
             f.has("sweep_steps") ? f.number("sweep_steps") : 0};
  if (!f.has("decays")) return;
  problem.relaxation = {f.reals("decays"),
                        f.integers("terms"),
                        f.reals("radial_shares"),
                        f.reals("radial_weights"),
                        f.reals("polar_weights"),
                        f.flag("by_angle"),
                        f.integers("later_elements"),
                        f.reals("later_stiffness"),
                        f.reals("later_weights")};
}

void fill(ModalProblem& problem, const Fields& f) {
  problem = {f.number("modes"),   f.number("inputs"), f.number("outputs"), f.number("samples"),
             f.reals("rotation"), f.reals("loads"),   f.reals("receivers")};
}

template <class Problem>
std::unique_ptr<Handle> build(const py::kwargs& values) {
  py::list held;
  Problem problem;
  fill(problem, Fields(values, held));
  return std::make_unique<Handle>(problem);
}

}  // namespace

void register_problems(py::module_& module) {
  module.def("sparse_program", &build<Program<SparseStage>>);
  module.def("dense_program", &build<Program<DenseStage>>);
  module.def("stencil", &build<StencilProblem>);
  module.def("spectral", &build<SpectralProblem>);
  module.def("modal", &build<ModalProblem>);
}

}  // namespace ranktwo::bindings
