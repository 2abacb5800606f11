// What the two matrix-free steppers have in common: the whole step except v += L u.
#pragma once

#include <map>

#include "portable/device.hpp"

namespace ranktwo::portable {

// The forcing by node, so that each driven node belongs to one thread.
inline DeviceStage forcing_by_node(const Csr& forcing) {
  std::map<int, std::vector<std::pair<int, double>>> by_node;
  for (int input = 0; input < forcing.rows; ++input) {
    for (int i = forcing.starts[input]; i < forcing.starts[input + 1]; ++i) {
      by_node[forcing.indices[i]].emplace_back(input, forcing.values[i]);
    }
  }
  std::vector<int> nodes, starts{0}, inputs;
  std::vector<double> values;
  for (const auto& node : by_node) {
    for (const auto& entry : node.second) {
      inputs.push_back(entry.first);
      values.push_back(entry.second);
    }
    nodes.push_back(node.first);
    starts.push_back(static_cast<int>(inputs.size()));
  }
  const Csr matrix{static_cast<Index>(nodes.size()), forcing.rows, starts, inputs, values};
  return DeviceStage({matrix, nodes, 0, 0, true, false});
}

inline void displace(const Space& space, Index size, const double* v, double* u) {
  Kokkos::parallel_for(
      "ranktwo::portable::displace", Range(space, 0, size),
      KOKKOS_LAMBDA(Index i) { u[i] += v[i]; });
}

class ShellStepper : public DeviceStepper {
 protected:
  explicit ShellStepper(const Shell& shell, Index memory_fields = 0)
      : DeviceStepper(extents_of(shell, memory_fields), shell.forcing.rows + shell.receivers.rows,
                      (2 + memory_fields) * shell.nodes(),
                      (2 + memory_fields) * shell.nodes() + shell.forcing.rows),
        nodes_(shell.nodes()),
        forcing_(forcing_by_node(shell.forcing)),
        receivers_({shell.receivers, {}, 0, 0, false, false}) {}

  virtual void accelerate(const double* u, double* v) = 0;

 private:
  void step() override {
    forcing_.apply(space, row(extents.rows), row(0), extents.samples);
    accelerate(row(nodes_), row(0));
    displace(space, nodes_ * extents.samples, row(0), row(nodes_));
  }

  void compute_outputs() override {
    receivers_.apply(space, row(0), row(extents.rows + extents.inputs), extents.samples);
  }

  Index nodes_;
  DeviceStage forcing_, receivers_;
};

}  // namespace ranktwo::portable
