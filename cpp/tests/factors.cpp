#include <cmath>
#include <numeric>
#include <utility>

#include "factors/elimination.hpp"
#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

using Table = std::vector<Values>;

// Each unknown is tied to `links` others within `reach`, and the diagonal dominates.
Table random_matrix(int size, int links, int reach, bool symmetric) {
  std::mt19937 random(size);
  Table matrix(size, Values(size));
  for (int i = 0; i < size; ++i) {
    for (int link = 0; link < links; ++link) {
      const int j = (i + random() % reach) % size;
      matrix[i][j] = random() * 0x1p-31 - 1;
      if (symmetric || link % 2) matrix[j][i] = symmetric ? matrix[i][j] : random() * 0x1p-32;
    }
  }
  for (int i = 0; i < size; ++i) {
    double sum = 1;
    for (double entry : matrix[i]) sum += std::abs(entry);
    matrix[i][i] = i % 5 ? sum : -sum;
  }
  return matrix;
}

Table transposed(Table matrix) {
  for (std::size_t i = 0; i < matrix.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) std::swap(matrix[i][j], matrix[j][i]);
  }
  return matrix;
}

Csr compressed(Arrays& arrays, const Table& matrix) {
  const int size = static_cast<int>(matrix.size());
  std::vector<int> starts{0}, indices;
  Values values;
  for (const Values& row : matrix) {
    for (int j = 0; j < size; ++j) {
      if (row[j] == 0) continue;
      indices.push_back(j);
      values.push_back(row[j]);
    }
    starts.push_back(static_cast<int>(indices.size()));
  }
  return {size, size, arrays.integers(starts), arrays.integers(indices), arrays.keep(values)};
}

FactorProblem problem_of(Arrays& arrays, const Table& matrix) {
  std::vector<int> order(matrix.size());
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), std::mt19937());
  const Table turned = transposed(matrix);
  return {compressed(arrays, matrix), turned == matrix ? Csr{} : compressed(arrays, turned),
          arrays.integers(order)};
}

const simd::Kernels& kernels_named(const std::string& name) {
  if (name == "eight_lanes") return stand_in();
  select_kernels(name);
  return host_simd();
}

std::shared_ptr<Factors> factorise(const simd::Kernels& kernels, const FactorProblem& problem) {
  Elimination elimination(kernels, problem);
  double done = 0;
  while (const double more = elimination.advance(1e4)) done += more;
  if (elimination.factors->complete) {
    EXPECT_DOUBLE_EQ(done, elimination.total_work);
  }
  return elimination.factors;
}

// By Gauss and Jordan, in place.
Table inverse(Table a) {
  for (std::size_t k = 0; k < a.size(); ++k) {
    const double pivot = std::exchange(a[k][k], 1.0);
    for (double& entry : a[k]) entry /= pivot;
    for (std::size_t i = 0; i < a.size(); ++i) {
      if (i == k) continue;
      const double multiple = std::exchange(a[i][k], 0.0);
      for (std::size_t j = 0; j < a.size(); ++j) a[i][j] -= multiple * a[k][j];
    }
  }
  return a;
}

// Rows: two inputs, x, three outputs. A step is x += B u, then two solves.
void check_steps(const Table& matrix, Index samples) {
  SCOPED_TRACE(testing::Message() << matrix.size() << " unknowns, " << samples << " samples");
  Arrays arrays;
  const FactorProblem problem = problem_of(arrays, matrix);
  const Index size = problem.matrix.rows;
  const Program<SparseStage> products{size + 5,
                                      2,
                                      samples,
                                      1,
                                      {{arrays.sparse(size, 2, 2), {}, 0, 2, true, false}},
                                      {arrays.sparse(3, size, 7), {}, 2, size + 2, false, false}};
  const std::vector<int> order = Factors(problem).pattern.order;
  const Table inverted = inverse(matrix);
  const auto step = [&](Index, Index, const Values& inputs, Values& z) {
    std::copy(inputs.begin(), inputs.end(), z.begin());
    for (Index i = 0; i < size; ++i) z[2 + i] += row_times(products.step[0].matrix, i, z.data());
    for (int solve = 0; solve < 2; ++solve) {
      Values x(size);
      for (Index i = 0; i < size; ++i) {
        for (Index j = 0; j < size; ++j) x[i] += inverted[order[i]][order[j]] * z[2 + j];
      }
      std::copy(x.begin(), x.end(), z.begin() + 2);
    }
  };
  const auto outputs = [&](Index, Values& z) {
    for (Index i = 0; i < 3; ++i) z[size + 2 + i] = row_times(products.output.matrix, i, &z[2]);
    return Values(z.end() - 3, z.end());
  };
  // The factors are formed anew for each kernel set and thread count.
  const Builder with_factors = [&](const std::string& kernels) {
    auto program = products;
    const SparseStage solve{{}, {}, 0, 2, false, false, factorise(kernels_named(kernels), problem)};
    program.step.insert(program.step.end(), 2, solve);
    return build(kernels, program);
  };
  check_variants({with_factors}, {step, outputs}, {3, 0, 2});
}

TEST(Factorised, AnyNumberOfSamples) {
  for (Index samples : {1, 2, 7, 17, 24, 32, 33, 100}) {
    check_steps(random_matrix(83, 3, 83, samples % 2), samples);
  }
}

TEST(Factorised, AnyPattern) {
  for (bool symmetric : {true, false}) {
    for (Index samples : {1, 9}) {
      check_steps(random_matrix(1, 0, 1, symmetric), samples);
      check_steps(random_matrix(20, 0, 1, symmetric), samples);       // diagonal
      check_steps(random_matrix(150, 1, 4, symmetric), samples);      // several trees
      check_steps(random_matrix(101, 200, 101, symmetric), samples);  // full
    }
  }
}

TEST(Factorised, ThreadsShareALargeMatrix) {
  for (Index samples : {1, 19}) check_steps(random_matrix(620, 12, 620, samples == 1), samples);
}

TEST(Factorised, SolvesWithTheMatrixOrItsTranspose) {
  Arrays arrays;
  const Table matrix = random_matrix(131, 4, 131, false);
  const FactorProblem problem = problem_of(arrays, matrix);
  for (const std::string& name : kernel_sets()) {
    const simd::Kernels& kernels = kernels_named(name);
    const auto factors = factorise(kernels, problem);
    for (const auto& [columns, turned] :
         {std::pair{1, false}, {1, true}, {37, false}, {70, true}}) {
      const auto right = arrays.reals(131 * columns);
      Values x(right.begin(), right.end());
      factors->solve(kernels, x.data(), columns, turned);
      for (int at = 0; at < 131 * columns; ++at) {
        double sum = 0;
        for (int i = at / columns, j = 0; j < 131; ++j) {
          sum += (turned ? matrix[j][i] : matrix[i][j]) * x[j * columns + at % columns];
        }
        ASSERT_NEAR(sum, right[at], 1e-14) << name;
      }
    }
  }
}

TEST(Factorised, GrowthTellsOfASmallPivot) {
  Arrays arrays;
  auto problem = problem_of(arrays, {{1e-8, 1}, {1, 1}});
  problem.order = arrays.integers({0, 1});
  EXPECT_NEAR(factorise(host_simd(), problem)->growth, 2e8, 2);
  problem.order = arrays.integers({1, 0});
  EXPECT_NEAR(factorise(host_simd(), problem)->growth, 2, 1e-7);
}

TEST(Factorised, BadProblemsAreRefused) {
  Arrays arrays;
  const FactorProblem good = problem_of(arrays, {{2, 1, 0}, {0, 2, 1}, {0, 0, 2}});
  for (const auto& order : {std::vector{0, 1}, {0, 1, 1}, {0, 1, 3}, {-1, 0, 1}}) {
    EXPECT_THROW(Factors({good.matrix, good.transposed, arrays.integers(order)}),
                 std::invalid_argument);
  }
  for (const Csr& turned : {Csr{}, good.matrix, arrays.sparse(2, 2, 1)}) {
    EXPECT_THROW(Factors({good.matrix, turned, good.order}), std::invalid_argument);
  }
  EXPECT_THROW(Factors({arrays.sparse(3, 4, 2), {}, good.order}), std::invalid_argument);

  const auto singular = factorise(host_simd(), problem_of(arrays, {{1, 1}, {1, 1}}));
  ASSERT_FALSE(singular->complete);
  double values[2] = {};
  EXPECT_THROW(singular->solve(host_simd(), values, 1, false), std::invalid_argument);
  const auto with_stage = [&](const std::shared_ptr<Factors>& factors, Index target) {
    const SparseStage output{arrays.sparse(1, 3, 1), {}, 0, 3, false, false};
    return Program<SparseStage>{4, 0, 1, 1, {{{}, {}, 0, target, false, false, factors}}, output};
  };
  EXPECT_THROW(validate(with_stage(singular, 0)), std::invalid_argument);
  EXPECT_NO_THROW(validate(with_stage(factorise(host_simd(), good), 1)));
  EXPECT_THROW(validate(with_stage(factorise(host_simd(), good), 2)), std::invalid_argument);
}

}  // namespace
}  // namespace ranktwo::tests
