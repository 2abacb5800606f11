// Runs a problem on every kernel set, thread count and chunking, and compares with naive loops.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <string>
#include <vector>

#include "runtime/runtime.hpp"
#include "runtime/selection.hpp"
#include "stepper.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo::tests {

using Values = std::vector<double>;
constexpr int most_threads = 3;

// The same problem on one trajectory's state, written as plainly as possible.
struct Naive {
  std::function<void(Index batch, Index sample, const Values& inputs, Values& state)> step;
  std::function<Values(Index batch, Values& state)> outputs;
};

struct Scenario {
  Index steps = 11, first = 1, every = 3;
  bool from_rest = false;  // otherwise from a random state
};

// Those of this machine, and the stand-in for AVX-512.
std::vector<std::string> kernel_sets();
const simd::Kernels& stand_in();

template <class Problem>
std::unique_ptr<Stepper> build(const std::string& kernels, const Problem& problem) {
  if (kernels == "eight_lanes") return tuned::make(stand_in(), problem);
  select_kernels(kernels);
  return make_stepper(problem);
}

using Builder = std::function<std::unique_ptr<Stepper>(const std::string& kernels)>;

// Each kernel set must agree with `naive` to rounding, and with itself bit by bit: over thread
// counts, chunkings and `variants`, which describe the same system.
void check_variants(const std::vector<Builder>& variants, const Naive& naive,
                    const Scenario& scenario);

template <class Problem>
Builder builder(const Problem& problem) {
  validate(problem);
  return [problem](const std::string& kernels) { return build(kernels, problem); };
}

template <class Problem>
void check(const Problem& problem, const Naive& naive, const Scenario& scenario = {}) {
  check_variants({builder(problem)}, naive, scenario);
}

}  // namespace ranktwo::tests
