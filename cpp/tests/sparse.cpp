#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

void apply(const SparseStage& stage, Index, Values& z) {
  for (Index row = 0; row < stage.matrix.rows; ++row) {
    const double sum = row_times(stage.matrix, row, z.data() + stage.source);
    double& result = z[stage.target + (stage.targets.size ? stage.targets[row] : row)];
    result = stage.accumulate ? result + sum : sum;
  }
}

// Rows: two inputs, v, s, three outputs.
Program<SparseStage> leapfrog(Arrays& arrays, int velocities, int stresses, Index samples) {
  const Index v = 2, s = v + velocities, y = s + stresses;
  const auto driven = arrays.integers({0, velocities / 2, velocities - 1});
  return {y + 3,
          2,
          samples,
          1,
          {{arrays.sparse(3, 2, 2), driven, 0, v, true, false},
           {arrays.sparse(velocities, stresses, 5), {}, s, v, true, false},
           {arrays.sparse(stresses, velocities, 4), {}, v, s, true, false}},
          {arrays.sparse(3, velocities, 7), {}, v, y, false, false}};
}

void check(const Program<SparseStage>& program, const Scenario& scenario = {}) {
  SCOPED_TRACE(testing::Message() << program.rows << " rows, " << program.samples << " samples");
  tests::check(program, naive_program(program, apply), scenario);
}

TEST(Sparse, AnyNumberOfSamples) {
  Arrays arrays;
  for (Index samples : {1, 2, 7, 17, 31, 33, 513}) check(leapfrog(arrays, 23, 38, samples));
}

TEST(Sparse, ThreadsShareTheRowsOfALargeSystem) {
  Arrays arrays;
  check(leapfrog(arrays, 10007, 12301, 1), {4, 0, 1});
  check(leapfrog(arrays, 1511, 1409, 7), {4, 0, 1});
  check(leapfrog(arrays, 8209, 8219, 59), {2, 0, 1});  // a panel with every width of vector loop
}

TEST(Sparse, OrderedStagesReadWhatEarlierRowsWrote) {
  Arrays arrays;
  for (const auto& [size, samples] : {std::pair{37, 1}, {37, 7}, {37, 17}, {37, 70}, {9001, 1}}) {
    for (bool accumulate : {false, true}) {
      auto program = leapfrog(arrays, size, 11, samples);
      program.step.push_back({arrays.sparse(size, size, 6), {}, 2, 2, accumulate, true});
      program.step.push_back(
          {arrays.sparse(3, size, 6), arrays.integers({1, 2, 30}), 2, 2, accumulate, true});
      check(program, {5, 0, 2});
    }
  }
}

TEST(Sparse, TargetRowsAreOverwrittenAndTheRestKept) {
  Arrays arrays;
  for (Index samples : {1, 19}) {
    auto program = leapfrog(arrays, 9, 5, samples);
    program.step[0].accumulate = false;
    check(program);
  }
}

TEST(Sparse, FromRestAndWithoutRecords) {
  Arrays arrays;
  check(leapfrog(arrays, 3, 4, 5), {11, 0, 1, true});
  check(leapfrog(arrays, 3, 4, 5), {3, 3, 1});
}

TEST(Sparse, WithoutInputsOrOutputs) {
  Arrays arrays;
  auto program = leapfrog(arrays, 9, 5, 3);
  program.inputs = 0;
  program.output.matrix = arrays.sparse(0, 9, 1);
  check(program);
}

}  // namespace
}  // namespace ranktwo::tests
