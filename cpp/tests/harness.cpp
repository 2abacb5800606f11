#include "tests/harness.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "tests/arrays.hpp"

namespace ranktwo::simd {
extern const Kernels eight_lanes;
}

namespace ranktwo::tests {
namespace {

constexpr double tolerance = 1e-13;  // of the largest entry

struct Result {
  Values state, outputs;  // (trajectory, row) and (trajectory, output, record)
};

Index records_of(const Scenario& s) { return Chunk{s.steps, s.first, s.every}.records(); }

Result run(const Naive& naive, const Extents& sizes, const Scenario& scenario, Span<double> start,
           Span<double> inputs) {
  const Index records = records_of(scenario);
  Result result{{}, Values(sizes.trajectories() * sizes.outputs * records)};
  for (Index path = 0; path < sizes.trajectories(); ++path) {
    const Index batch = path / sizes.samples, sample = path % sizes.samples;
    Values state(&start[path * sizes.rows], &start[path * sizes.rows] + sizes.rows);
    Values now(sizes.inputs);
    for (Index step = 0, record = 0; step < scenario.steps; ++step) {
      for (Index i = 0; i < sizes.inputs; ++i) {
        now[i] = inputs[(sample * sizes.inputs + i) * scenario.steps + step];
      }
      naive.step(batch, sample, now, state);
      if (step != scenario.first + record * scenario.every) continue;
      const Values outputs = naive.outputs(batch, state);
      for (Index i = 0; i < sizes.outputs; ++i) {
        result.outputs[(path * sizes.outputs + i) * records + record] = outputs[i];
      }
      ++record;
    }
    result.state.insert(result.state.end(), state.begin(), state.end());
  }
  return result;
}

// Columns [first, first + count) of a table of `lines` by `width`.
Values slice(const double* table, Index lines, Index width, Index first, Index count) {
  Values part(lines * count);
  for (Index i = 0; i < lines * count; ++i) part[i] = table[i / count * width + first + i % count];
  return part;
}

void paste(const Values& part, Index width, Index first, Index count, Values& table) {
  for (Index i = 0; i < Index(part.size()); ++i) {
    table[i / count * width + first + i % count] = part[i];
  }
}

// The state goes in and out in two parts, cut at `cut`.
Result run(Stepper& stepper, const Scenario& scenario, Span<double> start, Span<double> inputs,
           Index chunk_steps, Index cut) {
  const Extents& sizes = stepper.extents;
  const Index paths = sizes.trajectories(), records = records_of(scenario);
  const std::pair<Index, Index> parts[] = {{cut, sizes.rows - cut}, {0, cut}};
  for (const auto& [first, count] : parts) {
    if (scenario.from_rest) break;
    stepper.write(first, count, slice(start.data, paths, sizes.rows, first, count).data());
  }
  Result result{Values(start.size, NAN), Values(paths * sizes.outputs * records, NAN)};
  for (Index step = 0, record = 0; step < scenario.steps; step += chunk_steps) {
    Chunk chunk{std::min(chunk_steps, scenario.steps - step),
                scenario.first + record * scenario.every - step, scenario.every};
    const Values now =
        slice(inputs.data, sizes.samples * sizes.inputs, scenario.steps, step, chunk.steps);
    Values outputs(paths * sizes.outputs * chunk.records(), NAN);
    chunk.inputs = now.data();
    chunk.outputs = outputs.data();
    stepper.advance(chunk);
    paste(outputs, records, record, chunk.records(), result.outputs);
    record += chunk.records();
  }
  for (const auto& [first, count] : parts) {
    Values part(paths * count, NAN);
    stepper.read(first, count, part.data());
    paste(part, sizes.rows, first, count, result.state);
  }
  return result;
}

testing::AssertionResult close(const Values& found, const Values& expected) {
  double peak = 0;
  for (double value : expected) peak = std::max(peak, std::abs(value));
  if (!expected.empty() && !(peak > 0 && std::isfinite(peak))) {
    return testing::AssertionFailure() << "the reference proves nothing: its peak is " << peak;
  }
  for (std::size_t i = 0; i < expected.size(); ++i) {
    if (std::abs(found[i] - expected[i]) <= tolerance * peak) continue;
    return testing::AssertionFailure() << "entry " << i << " is " << found[i] << ", off by "
                                       << (found[i] - expected[i]) / peak << " of the peak";
  }
  return testing::AssertionSuccess();
}

bool same_bits(const Values& a, const Values& b) {
  return a.empty() || std::memcmp(a.data(), b.data(), a.size() * sizeof(double)) == 0;
}

// BLIS's AVX-512 kernel faults on samples that are not aligned.
void aligned_gemm(Index depth, const double* matrix, const double* source, bool add, double* to) {
  ASSERT_EQ(reinterpret_cast<std::uintptr_t>(source) % 64, 0u);
  simd::eight_lanes.gemm.multiply(depth, matrix, source, add, to);
}

}  // namespace

std::vector<std::string> kernel_sets() {
  std::vector<std::string> names = available_kernels();
  names.push_back("eight_lanes");
  return names;
}

const simd::Kernels& stand_in() {
  static simd::Kernels kernels = simd::eight_lanes;
  kernels.gemm.multiply = aligned_gemm;
  return kernels;
}

void check_variants(const std::vector<Builder>& variants, const Naive& naive,
                    const Scenario& scenario) {
  const Extents sizes = variants[0]("generic")->extents;
  Arrays arrays;
  const auto start = arrays.reals(sizes.trajectories() * sizes.rows, scenario.from_rest ? 0 : 1);
  const auto inputs = arrays.reals(sizes.samples * sizes.inputs * scenario.steps);
  const Result expected = run(naive, sizes, scenario, start, inputs);

  for (const std::string& kernels : kernel_sets()) {
    SCOPED_TRACE(kernels);
    Runtime::limit_threads(1);
    const Result base = run(*variants[0](kernels), scenario, start, inputs, scenario.steps, 0);
    ASSERT_TRUE(close(base.state, expected.state));
    ASSERT_TRUE(close(base.outputs, expected.outputs));
    // The portable kernels have no blocking, and always take the whole pool.
    const bool portable = kernels == "portable";
    for (std::size_t variant = 0; variant < (portable ? 1 : variants.size()); ++variant) {
      for (int threads = portable ? most_threads : 1; threads <= most_threads; ++threads) {
        SCOPED_TRACE(testing::Message() << "variant " << variant << ", " << threads << " threads");
        Runtime::limit_threads(threads);
        ASSERT_EQ(Runtime::threads(), threads);
        const Index chunk_steps[most_threads] = {1, scenario.steps, scenario.steps / 2 + 1};
        const Result other =
            run(*variants[variant](kernels), scenario, start, inputs,
                chunk_steps[(threads - 1 + variant) % most_threads], sizes.rows * threads / 5);
        ASSERT_TRUE(same_bits(other.state, base.state));
        ASSERT_TRUE(same_bits(other.outputs, base.outputs));
      }
    }
  }
}

}  // namespace ranktwo::tests
