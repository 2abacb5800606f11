#include <optional>

#include "bindings/fields.hpp"
#include "factors/elimination.hpp"
#include "runtime/selection.hpp"

namespace ranktwo::bindings {
namespace {

// An elimination, and the arrays that it borrows.
struct EliminationHandle {
  explicit EliminationHandle(const py::kwargs& values) {
    const Fields f(values, held);
    const FactorProblem problem{f.csr("matrix"), f.has("transposed") ? f.csr("transposed") : Csr{},
                                f.integers("order")};
    run_unlocked(*Runtime::acquire(), [&] { work.emplace(host_simd(), problem); });
  }

  py::list held;
  std::optional<Elimination> work;
};

double eliminate(EliminationHandle& handle, double work) {
  double done = 0;
  run_unlocked(*Runtime::acquire(), [&] { done = handle.work->advance(work); });
  return done;
}

void solve(const Factors& factors, py::array values, bool transposed) {
  borrow<double>(values, "values");
  if (values.ndim() != 2 || values.shape(0) != factors.size()) {
    throw py::value_error("values must be (unknown, column) = (" + std::to_string(factors.size()) +
                          ", any)");
  }
  double* const data = static_cast<double*>(values.mutable_data());
  const Index columns = values.shape(1);
  run_unlocked(*Runtime::acquire(), [&] { factors.solve(host_simd(), data, columns, transposed); });
}

template <class T>
py::array_t<T> copied(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<Index>(values.size()), values.data());
}

}  // namespace

void register_factors(py::module_& module) {
  py::class_<Factors, std::shared_ptr<Factors>>(module, "Factors")
      .def_property_readonly("order", [](const Factors& f) { return copied(f.pattern.order); })
      .def_property_readonly("pivots", [](const Factors& f) { return copied(f.pivots); })
      .def_property_readonly(
          "entries", [](const Factors& f) { return f.pattern.entries * (f.symmetric ? 1 : 2); })
      .def_readonly("growth", &Factors::growth)
      .def_readonly("complete", &Factors::complete)
      .def("solve", &solve, py::arg("values").noconvert(), py::arg("transposed"));
  py::class_<EliminationHandle>(module, "Elimination")
      .def(py::init<const py::kwargs&>())
      .def_property_readonly("factors", [](const EliminationHandle& h) { return h.work->factors; })
      .def_property_readonly("work", [](const EliminationHandle& h) { return h.work->total_work; })
      .def("advance", &eliminate, py::arg("work"));
}

}  // namespace ranktwo::bindings
