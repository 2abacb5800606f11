#include <algorithm>
#include <cstdint>

#include "bindings/common.hpp"

namespace ranktwo::bindings {
namespace {

void require_rows(const Extents& extents, Index first, Index count) {
  if (first >= 0 && count >= 0 && count <= extents.rows && first <= extents.rows - count) return;
  throw py::value_error(std::to_string(count) + " rows from " + std::to_string(first) +
                        " are not within the state's " + std::to_string(extents.rows));
}

py::array_t<double> advance(Handle& handle, const py::array& inputs, Index first, Index every) {
  const Extents& extents = handle.stepper->extents;
  const double* const values = borrow<double>(inputs, "inputs").data;
  // Systems that advance together may share their inputs, or each have their own.
  const bool by_batch = inputs.ndim() == 3 && inputs.shape(0) == extents.trajectories();
  if (inputs.ndim() != 3 || (inputs.shape(0) != extents.samples && !by_batch) ||
      inputs.shape(1) != extents.inputs) {
    throw py::value_error("inputs must be (sample, input, step) = (" +
                          std::to_string(extents.samples) + ", " + std::to_string(extents.inputs) +
                          ", any)");
  }
  if (first < 0 || every < 1) throw py::value_error("first must be 0 or more, and every 1 or more");
  const Index steps = inputs.shape(2);
  Chunk chunk{steps, std::min(first, steps), std::min(every, steps + 1), values, nullptr, by_batch};
  py::array_t<double> outputs({extents.trajectories(), extents.outputs, chunk.records()});
  chunk.outputs = outputs.mutable_data();
  run_unlocked(*handle.runtime, [&] { handle.stepper->advance(chunk); });
  return outputs;
}

template <class T>
Windows<T> windows_of(T* data, const py::array& array, const std::string& name) {
  constexpr py::ssize_t size = sizeof(double);
  const auto is_whole = [](py::ssize_t bytes) { return bytes % size == 0; };
  if (!py::isinstance<py::array_t<double>>(array) || array.ndim() != 4 ||
      reinterpret_cast<std::uintptr_t>(data) % size != 0 ||
      !std::all_of(array.strides(), array.strides() + 4, is_whole)) {
    throw py::value_error(name + " must be aligned float64 (step, trajectory, time, channel)");
  }
  const auto stride = [&](int axis) { return array.strides(axis) / size; };
  return {data,      array.shape(1), array.shape(2), array.shape(3),
          stride(0), stride(1),      stride(2),      stride(3)};
}

void advance_blocks(Handle& handle, const py::array& inputs, py::array outputs, Index output_row) {
  const Extents& extents = handle.stepper->extents;
  const auto from = windows_of(static_cast<const double*>(inputs.data()), inputs, "inputs");
  const auto to = windows_of(static_cast<double*>(outputs.mutable_data()), outputs, "outputs");
  if ((from.trajectories != extents.samples && from.trajectories != extents.trajectories()) ||
      from.rows() != extents.inputs) {
    throw py::value_error("inputs must have " + std::to_string(extents.samples) + " samples of " +
                          std::to_string(extents.inputs) + " values a step");
  }
  if (to.trajectories != extents.trajectories() || outputs.shape(0) != inputs.shape(0)) {
    throw py::value_error("outputs must have all trajectories, and as many steps as the inputs");
  }
  require_rows(extents, output_row, to.rows());
  const Blocks blocks{inputs.shape(0), output_row, from, to};
  run_unlocked(*handle.runtime, [&] { handle.stepper->advance_blocks(blocks); });
}

Index state_columns(const Extents& extents, const py::array& values, Index first) {
  borrow<double>(values, "values");
  if (values.ndim() != 2 || values.shape(0) != extents.trajectories()) {
    throw py::value_error("values must be (trajectory, row) = (" +
                          std::to_string(extents.trajectories()) + ", any)");
  }
  require_rows(extents, first, values.shape(1));
  return values.shape(1);
}

void read(Handle& handle, Index first, py::array values) {
  const Index count = state_columns(handle.stepper->extents, values, first);
  double* const target = static_cast<double*>(values.mutable_data());
  run_unlocked(*handle.runtime, [&] { handle.stepper->read(first, count, target); });
}

void write(Handle& handle, Index first, const py::array& values) {
  const Index count = state_columns(handle.stepper->extents, values, first);
  const double* const source = static_cast<const double*>(values.data());
  run_unlocked(*handle.runtime, [&] { handle.stepper->write(first, count, source); });
}

void abandon(Handle& handle) {
  handle.stepper->abandoned = true;
  run_unlocked(*handle.runtime, [] {});  // waits for the step to end
}

}  // namespace

void register_stepper(py::module_& module) {
  py::class_<Handle>(module, "Stepper")
      .def_property_readonly("rows", [](const Handle& h) { return h.stepper->extents.rows; })
      .def_property_readonly("inputs", [](const Handle& h) { return h.stepper->extents.inputs; })
      .def_property_readonly("outputs", [](const Handle& h) { return h.stepper->extents.outputs; })
      .def_property_readonly("trajectories",
                             [](const Handle& h) { return h.stepper->extents.trajectories(); })
      .def_property_readonly("has_long_steps",
                             [](const Handle& h) { return h.stepper->has_long_steps(); })
      .def("abandon", &abandon)
      .def("advance", &advance, py::arg("inputs"), py::arg("first"), py::arg("every"))
      .def("advance_blocks", &advance_blocks, py::arg("inputs"), py::arg("outputs").noconvert(),
           py::arg("output_row"))
      .def("read", &read, py::arg("first"), py::arg("values").noconvert())
      .def("write", &write, py::arg("first"), py::arg("values"));
}

}  // namespace ranktwo::bindings
