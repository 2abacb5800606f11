// Builds steppers from keyword arguments, which keep their arrays alive for the call.
#include "bindings/common.hpp"

namespace ranktwo::bindings {
namespace {

// Reads named values from a dict, and holds on to every array that it lends out.
class Fields {
 public:
  Fields(const py::handle& values, py::list& held)
      : values_(values.cast<py::dict>()), held_(held) {}

  Index number(const char* name) const { return values_[name].cast<Index>(); }
  bool flag(const char* name) const { return values_[name].cast<bool>(); }
  Span<double> reals(const char* name) const { return hold<double>(values_[name], name); }
  Span<int> integers(const char* name) const { return hold<int>(values_[name], name); }
  Fields nested(const py::handle& values) const { return {values, held_}; }
  py::object operator[](const char* name) const { return values_[name]; }

  Csr csr(const char* name) const {
    const py::object matrix = values_[name];
    if (matrix.attr("format").cast<std::string>() != "csr") {
      throw py::type_error(std::string(name) + " must be in CSR format");
    }
    const auto shape = matrix.attr("shape").cast<std::pair<Index, Index>>();
    return {shape.first, shape.second, hold<int>(matrix.attr("indptr"), "indptr"),
            hold<int>(matrix.attr("indices"), "indices"),
            hold<double>(matrix.attr("data"), "data")};
  }

 private:
  template <class T>
  Span<T> hold(const py::object& array, const char* name) const {
    held_.append(array);
    return borrow<T>(array, name);
  }

  py::dict values_;
  py::list& held_;
};

void fill(SparseStage& stage, const Fields& f) {
  stage = {f.csr("matrix"),    f.integers("targets"), f.number("source"),
           f.number("target"), f.flag("accumulate"),  f.flag("ordered")};
}

void fill(DenseStage& stage, const Fields& f) {
  const Span<double> values = f.reals("matrix");
  const auto matrix = f["matrix"].cast<py::array>();
  if (matrix.ndim() != 3) throw py::value_error("matrix must be (batch, row, column)");
  stage = {matrix.shape(1),    matrix.shape(2),    values,
           f.number("source"), f.number("target"), f.flag("accumulate")};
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
             f.reals("polar_stiffness")};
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
