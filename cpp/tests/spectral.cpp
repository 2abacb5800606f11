#include <cmath>
#include <map>
#include <tuple>

#include "tests/naive.hpp"
#include "tests/spectral_problems.hpp"

namespace ranktwo::tests {
namespace {

Naive naive(const SpectralProblem& p) {
  return naive_shell(p, [=](const double* u, double* v) {
    Values force(p.nodes());
    for (Index column = 0; column < p.columns; ++column) {
      Index node = column, entry = 0;
      for (int degree : p.degrees) {
        add_element(degree, &p.radial_derivative[entry], &p.radial_stiffness[node], u + node,
                    &force[node], p.columns);
        node += degree * p.columns;
        entry += degree * (degree + 1);
      }
    }
    for (Index row = 0; row < p.rows; ++row) {
      for (Index column = 0; column + 1 < p.columns; column += spectral_degree) {
        const Index node = row * p.columns + column;
        add_element(spectral_degree, &p.polar_derivative[column * (spectral_degree + 1)],
                    &p.polar_stiffness[row * (p.columns - 1) + column], u + node, &force[node], 1);
      }
    }
    for (Index node = 0; node < p.nodes(); ++node) v[node] -= p.inverse_mass[node] * force[node];
  });
}

void check(const std::vector<int>& degrees, int elements, Index samples,
           const Scenario& scenario = {}, Medium medium = Medium::arbitrary,
           const std::vector<std::pair<Index, Index>>& blockings = {}) {
  Arrays arrays;
  SpectralProblem problem = spectral_problem(arrays, degrees, elements, samples, medium);
  SCOPED_TRACE(testing::Message() << problem.rows << " x " << problem.columns << ", " << samples
                                  << " samples, medium " << int(medium));
  std::vector<Builder> variants{builder(problem)};
  for (const auto& blocking : blockings) {
    std::tie(problem.strip_width, problem.sweep_steps) = blocking;
    variants.push_back(builder(problem));
  }
  check_variants(variants, naive(problem), scenario);
}

constexpr Medium media[] = {Medium::arbitrary, Medium::varying, Medium::layered};

TEST(Spectral, EveryRadialDegree) {
  for (int degree = 1; degree <= spectral_degree; ++degree) check({degree}, 3, 1);
  check({8, 1, 5, 2, 7, 3, 6, 4}, 5, 1);
}

TEST(Spectral, WholeAndPartialGroupsOfPolarElements) {
  for (int elements : {1, 2, 3, 4, 7, 8, 9, 16, 17}) check({2, 3}, elements, 1);
}

TEST(Spectral, AnyNumberOfSamples) {
  for (Index samples : {2, 7, 17}) check({4, 1}, 9, samples, {5, 0, 2});
}

TEST(Spectral, ThreadsShareTheGroupsOfALargeGrid) {
  for (int elements : {48, 51}) check({8, 8, 7, 8, 2}, elements, 1, {4, 0, 1});
}

TEST(Spectral, FromRest) { check({3, 2}, 8, 2, {11, 0, 1, true}); }

TEST(Spectral, FoldedAndAssembledElementsOfEveryDegree) {
  for (Medium medium : {Medium::varying, Medium::layered, Medium::nearly_layered}) {
    for (int elements : {1, 8, 19}) check({8, 1, 5, 2, 7, 3, 6, 4}, elements, 1, {}, medium);
  }
}

TEST(Spectral, AnyBlocking) {
  for (Medium medium : media) {
    check({3, 1, 2}, 99, 1, {29, 0, 1}, medium, {{1, 0}, {128, 0}, {200, 2}, {300, 0}, {999, 5}});
  }
}

TEST(Spectral, ThreadsShareTheDiamonds) {
  for (Medium medium : media) check({8, 2, 1}, 150, 1, {14, 2, 3}, medium, {{64, 0}, {192, 0}});
}

TEST(Spectral, SamplesAndDiamondsTogether) {
  check({4, 5}, 125, 4, {9, 0, 4, true}, Medium::layered, {{128, 0}});
}

TEST(Spectral, AStateWrittenAfterABlowUpRunsAsIfNew) {
  for (Medium medium : media) {
    Arrays arrays;
    const SpectralProblem problem = spectral_problem(arrays, {3, 2}, 10, 1, medium);
    const Index size = 2 * problem.nodes();
    const Span<double> start = arrays.reals(size);
    const Chunk chunk{4, 4, 1, arrays.reals(4 * problem.forcing.rows).data};
    for (const std::string& kernels : kernel_sets()) {
      const auto stepper = build(kernels, problem);
      const auto run_from = [&](const double* state) {
        Values reached(size);
        stepper->write(0, size, state);
        stepper->advance(chunk);
        stepper->read(0, size, reached.data());
        return reached;
      };
      const Values expected = run_from(start.data);
      run_from(Values(size, NAN).data());
      EXPECT_TRUE(run_from(start.data) == expected) << kernels;
    }
  }
}

// All forms give the same answer, so only this shows that the fast ones are taken.
TEST(Spectral, EachMediumTakesItsFastestForm) {
  using Form = simd::ElementForm;
  using Forms = std::map<Form, int>;
  static Forms radial, polar;
  simd::Kernels counting = stand_in();
  counting.spectral_forces = [](const simd::SpectralTile& tile) {
    if (tile.radial.entries) ++radial[tile.radial.form], ++polar[tile.polar.form];
  };
  const auto forms = [&](Medium medium) {
    Arrays arrays;
    const auto stepper = tuned::make(counting, spectral_problem(arrays, {7}, 20, 1, medium));
    radial = polar = {};
    stepper->advance({1, 1, 1, arrays.reals(stepper->extents.inputs).data});
    return std::pair(radial, polar);
  };
  const Forms assembled{{Form::assembled, 3}}, folded{{Form::folded, 3}}, plain{{Form::plain, 3}};
  const Forms folded_between_poles{{Form::plain, 2}, {Form::folded, 1}};
  EXPECT_EQ(forms(Medium::layered), std::pair(assembled, assembled));
  EXPECT_EQ(forms(Medium::nearly_layered), std::pair(folded, folded_between_poles));
  EXPECT_EQ(forms(Medium::varying), std::pair(folded, folded_between_poles));
  EXPECT_EQ(forms(Medium::arbitrary), std::pair(plain, plain));
}

}  // namespace
}  // namespace ranktwo::tests
