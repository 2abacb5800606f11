// The parts of the naive time loops that several steppers share.
#pragma once

#include <algorithm>

#include "tests/arrays.hpp"
#include "tests/harness.hpp"

namespace ranktwo::tests {

// apply(stage, batch, workspace) carries out one stage.
template <class Stage, class Apply>
Naive naive_program(const Program<Stage>& program, Apply apply) {
  return {[=](Index batch, Index, const Values& inputs, Values& z) {
            std::copy(inputs.begin(), inputs.end(), z.begin());
            for (const Stage& stage : program.step) apply(stage, batch, z);
          },
          [=](Index batch, Values& z) {
            apply(program.output, batch, z);
            const auto first = z.begin() + program.output.target;
            return Values(first, first + extents_of(program).outputs);
          }};
}

// accelerate(u, v) adds L u to v, and moves on any memory variables, which follow u.
inline Naive naive_shell(const Shell& shell,
                         const std::function<void(double*, double*)>& accelerate) {
  return {[=](Index, Index, const Values& inputs, Values& state) {
            double *const v = state.data(), *const u = v + shell.nodes();
            const Csr& forcing = shell.forcing;
            for (Index input = 0; input < forcing.rows; ++input) {
              for (int i = forcing.starts[input]; i < forcing.starts[input + 1]; ++i) {
                v[forcing.indices[i]] += forcing.values[i] * inputs[input];
              }
            }
            accelerate(u, v);
            for (Index node = 0; node < shell.nodes(); ++node) u[node] += v[node];
          },
          [=](Index, Values& state) {
            Values outputs;
            for (Index i = 0; i < shell.receivers.rows; ++i) {
              outputs.push_back(row_times(shell.receivers, i, state.data()));
            }
            return outputs;
          }};
}

}  // namespace ranktwo::tests
