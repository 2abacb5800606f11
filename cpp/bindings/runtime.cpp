#include <pybind11/stl.h>

#include "bindings/common.hpp"
#include "runtime/selection.hpp"

namespace ranktwo::bindings {

void register_runtime(py::module_& module) {
  py::register_local_exception_translator([](std::exception_ptr failure) {
    try {
      if (failure) std::rethrow_exception(failure);
    } catch (const NoDevice& error) {
      PyErr_SetString(PyExc_OSError, error.what());
    }
  });
  module.attr("SPECTRAL_DEGREE") = spectral_degree;
  module.def("execution_space", &Runtime::execution_space);
  module.def("kokkos_version", &Runtime::kokkos_version);
  module.def("available_kernels", &available_kernels);
  module.def("selected_kernels", &selected_kernels);
  module.def("select_kernels", &select_kernels, py::arg("name"));
  module.def("limit_threads", &Runtime::limit_threads, py::arg("count"));
  module.def("thread_limit", &Runtime::thread_limit);
  module.def("threads", [] {
    Runtime::acquire();
    return Runtime::threads();
  });
  module.def("forked", &Runtime::forked);
  module.def("device_count", &device_count);
  module.def("choose_device", &Runtime::choose_device, py::arg("slot"));
  module.def("free_device_memory", [] {
    std::size_t bytes = 0;
    run_unlocked(*Runtime::acquire(), [&] { bytes = free_device_memory(); });
    return bytes;
  });
  py::module_::import("atexit").attr("register")(py::cpp_function(&Runtime::release));
}

}  // namespace ranktwo::bindings
