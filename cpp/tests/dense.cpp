#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

void apply(const DenseStage& stage, Index batch, Values& z) {
  const Values before = z;
  const Index size = stage.rows * stage.columns;
  const double* const matrix = stage.matrix.data + (stage.matrix.size > size ? batch * size : 0);
  for (Index row = 0; row < stage.rows; ++row) {
    double sum = stage.matrix.size ? 0 : before[stage.source + row];
    for (Index k = 0; stage.matrix.size && k < stage.columns; ++k) {
      sum += matrix[row * stage.columns + k] * before[stage.source + k];
    }
    z[stage.target + row] = stage.accumulate ? stage.decay * before[stage.target + row] + sum : sum;
  }
}

DenseStage stage(Arrays& arrays, Index rows, Index columns, Index source, Index target,
                 bool accumulate, Index matrices = 1) {
  return {rows,   columns, arrays.reals(matrices * rows * columns, 1.0 / columns),
          source, target,  accumulate};
}

// Rows: one input, s, v, three outputs. Only the first stage differs between batches.
Program<DenseStage> leapfrog(Arrays& arrays, Index velocities, Index stresses, Index samples,
                             Index batches = 1) {
  const Index s = 1, v = s + stresses, y = v + velocities;
  return {y + 3,
          1,
          samples,
          batches,
          {stage(arrays, velocities, 1 + stresses, 0, v, true, batches),
           stage(arrays, stresses, velocities, v, s, true)},
          stage(arrays, 3, velocities, v, y, false)};
}

void check(const Program<DenseStage>& program, const Scenario& scenario = {}) {
  SCOPED_TRACE(testing::Message() << program.rows << " rows, " << program.samples << " samples, "
                                  << program.batches << " batches");
  tests::check(program, naive_program(program, apply), scenario);
}

TEST(Dense, AnyNumberOfSamples) {
  Arrays arrays;
  for (Index samples : {1, 2, 7, 16, 17, 513}) check(leapfrog(arrays, 29, 15, samples), {5, 0, 2});
}

TEST(Dense, APlainSumMayLetItsTargetDecay) {
  Arrays arrays;
  for (Index samples : {1, 17}) {
    Program<DenseStage> program = leapfrog(arrays, 13, 13, samples);
    program.step.push_back({13, 13, {}, 14, 1, true, -0.6});
    check(program);
  }
}

TEST(Dense, WholeAndPartialTiles) {
  Arrays arrays;
  for (Index size : {1, 2, 3, 4, 5, 6, 7, 13, 14, 15, 24, 28, 31, 32, 33, 77, 81}) {
    for (Index samples : {1, 3}) check(leapfrog(arrays, size, size + 1, samples), {3, 0, 1});
  }
}

TEST(Dense, LongProductsAreTakenInBlocks) {
  Arrays arrays;
  for (Index samples : {1, 5}) {
    for (Index size : {512, 513, 1031}) check(leapfrog(arrays, size, 9, samples), {2, 0, 1});
  }
}

TEST(Dense, ThreadsShareTheRowsOfALargeSystem) {
  Arrays arrays;
  check(leapfrog(arrays, 436, 417, 1), {3, 0, 1});
  check(leapfrog(arrays, 263, 257, 37), {2, 0, 1});
  check(leapfrog(arrays, 733, 727, 17), {1, 0, 1});  // too large for the cache
}

TEST(Dense, BatchesShareInputsButNotMatrices) {
  Arrays arrays;
  for (Index samples : {1, 7, 70}) {
    for (Index batches : {2, 5}) check(leapfrog(arrays, 33, 19, samples, batches), {5, 1, 2});
  }
}

TEST(Dense, AStageMayOverwriteItsSource) {
  Arrays arrays;
  for (const auto& [size, samples] : {std::pair{5, 1}, {31, 17}, {230, 1}, {530, 2}}) {
    for (Index batches : {1, 2}) {
      check({2 + size,
             2,
             samples,
             batches,
             {stage(arrays, size, 2 + size, 0, 2, false, batches)},
             stage(arrays, 3, size, 2, 1, false, batches)},
            {2, 0, 1});
    }
  }
}

TEST(Dense, AStageWithoutAMatrixAddsRows) {
  Arrays arrays;
  for (Index samples : {1, 19}) {
    Program<DenseStage> program = leapfrog(arrays, 37, 37, samples, 2);
    program.step[1].matrix = {};
    check(program, {4, 0, 1});
  }
}

// Two steps whose windows of 130 times and 2 channels overlap, and run backwards in time.
void check_windows(const std::string& kernels, Index samples) {
  constexpr Index steps = 2, times = 130, channels = 2, length = 2 * times - 1, rows = 6;
  constexpr Index batches = 2, inputs = times * channels;
  Arrays arrays;
  const DenseStage product = stage(arrays, rows, inputs + rows, 0, inputs, false, batches);
  const Program<DenseStage> program{inputs + rows, inputs, samples, batches, {product}, product};
  const Span<double> given = arrays.reals(samples * channels * length);
  Values outputs(steps * batches * samples * rows);
  const Blocks blocks{
      steps,
      inputs,
      {given.data + times - 1, samples, times, channels, times - 1, channels * length, -1, length},
      {outputs.data(), batches * samples, 3, 2, rows, steps * rows, 2, 1}};
  build(kernels, program)->advance_blocks(blocks);

  for (Index trajectory = 0; trajectory < batches * samples; ++trajectory) {
    Values z(inputs + rows);
    for (Index step = 0; step < steps; ++step) {
      for (Index row = 0; row < inputs; ++row) {
        const Index signal = trajectory % samples * channels + row % channels;
        z[row] = given[signal * length + (step + 1) * (times - 1) - row / channels];
      }
      apply(product, trajectory / samples, z);
      for (Index row = 0; row < rows; ++row) {
        ASSERT_NEAR(outputs[(trajectory * steps + step) * rows + row], z[inputs + row], 1e-14);
      }
    }
  }
}

TEST(Dense, BlocksReadAndWriteWindows) {
  for (const std::string& kernels : kernel_sets()) {
    SCOPED_TRACE(kernels);
    for (Index samples : {1, 19}) check_windows(kernels, samples);
  }
}

TEST(Dense, FromRest) {
  Arrays arrays;
  check(leapfrog(arrays, 9, 8, 3), {11, 2, 4, true});
}

}  // namespace
}  // namespace ranktwo::tests
