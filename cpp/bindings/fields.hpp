#pragma once

#include "bindings/common.hpp"

namespace ranktwo::bindings {

// Reads named values from a dict, and holds on to every array that it lends out.
class Fields {
 public:
  Fields(const py::handle& values, py::list& held)
      : values_(values.cast<py::dict>()), held_(held) {}

  bool has(const char* name) const { return values_.contains(name); }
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

}  // namespace ranktwo::bindings
