#pragma once

#include <benchmark/benchmark.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <random>
#include <stdexcept>
#include <vector>

#include "stepper.hpp"

namespace ranktwo::micro {

// `bytes` is the traffic if every array moved once; a kernel that works in cache exceeds the
// memory's bandwidth by this count.
struct Work {
  double flops, bytes;
};

// Returns the real time of one call. The counters are plain numbers: the library's own rates
// would print with a second "/s".
template <class Body>
double measure(benchmark::State& state, Work work, const Body& body) {
  using Clock = std::chrono::steady_clock;
  body();  // starts the threads and fills the caches
  const auto start = Clock::now();
  for ([[maybe_unused]] auto pass : state) body();
  const std::chrono::duration<double> elapsed = Clock::now() - start;
  const double seconds = elapsed.count() / state.iterations();
  state.counters["GFLOP/s"] = work.flops / seconds / 1e9;
  state.counters["GB/s"] = work.bytes / seconds / 1e9;
  return seconds;
}

inline std::vector<double> uniform(Index size, double low, double high) {
  static std::mt19937 random;
  std::vector<double> values(size);
  for (double& value : values) value = low + (high - low) * (random() * 0x1p-32);
  return values;
}

// Times chunks of `steps` with inputs and outputs, from a state that is nonzero everywhere.
// `advance` returns host data, so a device has finished when it does.
template <class Problem>
void measure_steps(benchmark::State& state, const Problem& problem, Index steps, Work step) {
  const auto stepper = make_stepper(problem);
  const Extents& sizes = stepper->extents;
  stepper->write(0, sizes.rows, uniform(sizes.samples * sizes.rows, -1, 1).data());
  const auto inputs = uniform(sizes.samples * sizes.inputs * steps, -1e-3, 1e-3);
  std::vector<double> outputs(sizes.samples * sizes.outputs * steps);
  const Chunk chunk{steps, 0, 10, inputs.data(), outputs.data()};
  const Work work{step.flops * steps, step.bytes * steps};
  state.counters["step_s"] = measure(state, work, [&] { stepper->advance(chunk); }) / steps;
  if (!std::all_of(outputs.begin(), outputs.end(), [](double y) { return std::isfinite(y); })) {
    throw std::runtime_error("a benchmark's outputs are not finite");
  }
}

// A sparse matrix that owns its arrays.
struct Sparse {
  explicit Sparse(Index width) : columns(width) {}
  // One row, which picks one entry.
  Sparse(Index width, Index column) : columns(width) {
    add(column, 1);
    end_row();
  }

  void add(Index column, double value) {
    indices.push_back(static_cast<int>(column));
    values.push_back(value);
  }
  void end_row() { starts.push_back(static_cast<int>(indices.size())); }
  Csr csr() const { return {Index(starts.size()) - 1, columns, starts, indices, values}; }

  Index columns;
  std::vector<int> starts{0}, indices;
  std::vector<double> values;
};

}  // namespace ranktwo::micro
