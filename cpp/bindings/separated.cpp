#include "bindings/fields.hpp"
#include "separated/problem.hpp"

namespace ranktwo::bindings {
namespace {

py::array_t<double> separated_sums(const py::kwargs& values) {
  py::list held;
  const Fields f(values, held);
  const separated::Problem problem{
      f.integers("orders"), f.reals("matrices"),      f.reals("diagonals"),
      f.reals("factors"),   f.reals("load"),          f.integers("kept"),
      f.number("rows"),     f.reals("table"),         f.integers("whole_degrees"),
      f.reals("taper"),     f.reals("rates"),         f.reals("slowness"),
      f.reals("thickness"), f["faded"].cast<double>()};
  separated::validate(problem);
  py::array_t<double> sums({problem.frequencies(), problem.kept.size, 2 * problem.rows});
  double* const data = sums.mutable_data();
  run_unlocked(*Runtime::acquire(), [&] { separated::solve(problem, data); });
  return sums;
}

}  // namespace

void register_separated(py::module_& module) {
  module.attr("RADIAL_NODES") = simd::radial_nodes;
  module.attr("DEGREE_GROUP") = separated::degree_group;
  module.def("separated_sums", &separated_sums);
}

}  // namespace ranktwo::bindings
