#include <stdexcept>

#include "tests/naive.hpp"

namespace ranktwo::tests {
namespace {

template <class Problem>
std::string refusal(const Problem& problem) {
  try {
    make_stepper(problem);
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
  return "";
}

// `valid` must be accepted, and refused with these words after a change to its copy `p`.
#define EXPECT_REFUSED(change, words)          \
  do {                                         \
    auto p = valid;                            \
    change;                                    \
    expect(refusal(valid), refusal(p), words); \
  } while (false)

void expect(const std::string& before, const std::string& after, const char* words) {
  EXPECT_EQ(before, "");
  EXPECT_NE(after.find(words), std::string::npos) << "'" << words << "' is not in: " << after;
}

TEST(Validation, SparsePrograms) {
  Arrays a;
  const Csr matrix = a.picking({0, 2}, 3);
  const Program<SparseStage> valid{7, 1, 2, 1, {{matrix, {}, 0, 3}}, {matrix, {}, 2, 5}};
  EXPECT_REFUSED(p.samples = 0, "number of samples");
  EXPECT_REFUSED(p.rows = p.samples = 1 << 30, "too large");
  EXPECT_REFUSED(p.inputs = 8, "number of inputs");
  EXPECT_REFUSED(p.batches = 2, "one batch");
  EXPECT_REFUSED(p.output.targets = a.integers({0, 1}), "consecutive");
  EXPECT_REFUSED(p.output.target = 6, "target row");
  EXPECT_REFUSED(p.step[0].source = 5, "source row");
  EXPECT_REFUSED(p.step[0].source = -1, "source row");
  EXPECT_REFUSED(p.step[0].target = 2, "ordered");
  EXPECT_REFUSED(p.step[0].targets = a.integers({1, 1}), "ascend");
  EXPECT_REFUSED(p.step[0].targets = a.integers({-1, 1}), "ascend");
  EXPECT_REFUSED(p.step[0].targets = a.integers({0, 4}), "target row is");
  EXPECT_REFUSED(p.step[0].targets = a.integers({0}), "list of target rows");
  EXPECT_REFUSED(p.step[0].matrix.indices = a.integers({0, 3}), "sparse index is 3");
  EXPECT_REFUSED(p.step[0].matrix.indices = a.integers({-1, 2}), "sparse index is -1");
  EXPECT_REFUSED(p.step[0].matrix.starts = a.integers({0, 3, 2}), "never decrease");
  EXPECT_REFUSED(p.step[0].matrix.starts = a.integers({0, 1, 3}), "index array");
  EXPECT_REFUSED(p.step[0].matrix.starts = {}, "row pointer has");
  EXPECT_REFUSED(p.step[0].matrix.values = a.reals(1), "value array");
}

TEST(Validation, DensePrograms) {
  Arrays a;
  const Program<DenseStage> valid{
      7, 1, 2, 3, {{2, 3, a.reals(18), 0, 3, true}}, {2, 3, a.reals(6), 2, 5}};
  EXPECT_REFUSED(p.batches = 0, "number of batches");
  EXPECT_REFUSED(p.batches = 2, "one for each batch");
  EXPECT_REFUSED(p.output.rows = 0, "number of rows");
  EXPECT_REFUSED(p.output.columns = 8, "number of columns");
  EXPECT_REFUSED(p.output.source = 5, "source row");
  EXPECT_REFUSED(p.output.target = 6, "target row");
  EXPECT_REFUSED(p.step[0].target = 2, "may not add");
  EXPECT_REFUSED(p.step[0].decay = 0.5, "takes a decay");
}

TEST(Validation, Stencils) {
  Arrays a;
  const Csr taps = a.picking({5}, 6);
  const StencilProblem valid{
      {2, 3, 1, taps, taps}, a.reals(2), a.reals(2), a.reals(3), a.reals(3), a.reals(2)};
  EXPECT_REFUSED(p.rows = 1, "grid rows");
  EXPECT_REFUSED(p.rows = p.columns = 1 << 20, "number of unknowns");
  EXPECT_REFUSED(p.forcing.columns = 7, "one column per node");
  EXPECT_REFUSED(p.receivers = a.picking({6}, 6), "sparse index");
  EXPECT_REFUSED(p.lateral = {}, "north");
  EXPECT_REFUSED(p.lateral = a.reals(3), "lateral");
  EXPECT_REFUSED(p.south = a.reals(3), "south");
  EXPECT_REFUSED(p.east = a.reals(2), "east");
  EXPECT_REFUSED(p.west = a.reals(2), "west");
  EXPECT_REFUSED(p.strip_width = -1, "strip_width");
  EXPECT_REFUSED(p.sweep_steps = 257, "sweep_steps");
}

TEST(Validation, SpectralElements) {
  Arrays a;
  const Csr taps = a.picking({}, 18);
  const SpectralProblem valid{{2, 9, 1, taps, taps}, a.integers({1}), a.reals(2), a.reals(72),
                              a.reals(18, 0),        a.reals(9),      a.reals(16)};
  EXPECT_REFUSED(p.degrees = a.integers({9}), "degree is 9");
  EXPECT_REFUSED(p.degrees = a.integers({1, 1}), "radial elements");
  EXPECT_REFUSED((p.columns = 10, p.forcing.columns = p.receivers.columns = 20), "polar elements");
  EXPECT_REFUSED(p.radial_derivative = {}, "radial_derivative");
  EXPECT_REFUSED(p.polar_derivative = {}, "polar_derivative");
  EXPECT_REFUSED(p.inverse_mass = {}, "inverse_mass");
  EXPECT_REFUSED(p.inverse_mass = a.between(18, 1, 2), "last column");
  EXPECT_REFUSED(p.radial_stiffness = {}, "radial_stiffness");
  EXPECT_REFUSED(p.polar_stiffness = {}, "polar_stiffness");
}

TEST(Validation, Relaxation) {
  Arrays a;
  const Csr taps = a.picking({}, 18);
  const Relaxation relaxation{a.reals(3), a.integers({2}), a.reals(2), a.reals(6), a.reals(6)};
  const SpectralProblem valid{{2, 9, 1, taps, taps},
                              a.integers({1}),
                              a.reals(2),
                              a.reals(72),
                              a.reals(18, 0),
                              a.reals(9),
                              a.reals(16),
                              0,
                              0,
                              relaxation};
  EXPECT_REFUSED(p.relaxation.decays = a.reals(65), "number of mechanisms");
  EXPECT_REFUSED(p.relaxation.terms = {}, "terms has 0");
  EXPECT_REFUSED(p.relaxation.terms = a.integers({0}), "number of terms");
  EXPECT_REFUSED(p.relaxation.by_angle = true, "radial_shares");
  EXPECT_REFUSED(p.relaxation.radial_weights = a.reals(3), "radial_weights");
  EXPECT_REFUSED(p.relaxation.polar_weights = a.reals(3), "polar_weights");
  EXPECT_REFUSED(p.relaxation.later_elements = a.integers({0}), "need by_angle");
  EXPECT_REFUSED(p.relaxation.later_weights = a.reals(1), "later_weights");
  const auto with_later = [&](const std::vector<int>& elements) {
    return Relaxation{a.reals(3), a.integers({1}),     a.reals(9), a.reals(27), a.reals(6),
                      true,       a.integers(elements)};
  };
  EXPECT_REFUSED(p.relaxation = with_later({1}), "later term's element is 1");
  EXPECT_REFUSED(p.relaxation = with_later({0, -1}), "in order");
  EXPECT_REFUSED(p.relaxation = with_later({0}), "later_stiffness");
}

TEST(Validation, Oscillators) {
  Arrays a;
  const ModalProblem valid{3, 2, 1, 2, a.reals(3), a.reals(12), a.reals(3)};
  EXPECT_REFUSED(p.modes = 0, "number of unknowns");
  EXPECT_REFUSED(p.inputs = 0, "number of inputs");
  EXPECT_REFUSED(p.outputs = 2, "receivers");
  EXPECT_REFUSED(p.samples = 3, "loads");
  EXPECT_REFUSED(p.rotation = {}, "rotation");
}

TEST(Validation, UnknownKernels) { EXPECT_THROW(select_kernels("sse9"), std::invalid_argument); }

}  // namespace
}  // namespace ranktwo::tests
