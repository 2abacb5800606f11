#include "factors/factors.hpp"

#include <stdexcept>

#include "tuned/host.hpp"

namespace ranktwo {
namespace {

const FactorProblem& validated(const FactorProblem& problem) {
  validate(problem);
  return problem;
}

}  // namespace

Factors::Factors(const FactorProblem& problem)
    : pattern(validated(problem)), symmetric(problem.transposed.rows == 0), pivots(size()) {}

// Not a Buffer: that would touch every page at once, and could not outlive Kokkos.
void Factors::allocate() {
  constexpr Index huge_page = 2 << 20;
  const Index bytes = pattern.entries * (symmetric ? 1 : 2) * sizeof(double);
  const Index alignment = bytes >= huge_page ? huge_page : 64;
  const Index padded = tuned::round_up(bytes, alignment);
  values_.reset(static_cast<double*>(std::aligned_alloc(alignment, padded)));
  if (!values_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
  if (alignment == huge_page) madvise(values_.get(), padded, MADV_HUGEPAGE);
#endif
}

simd::Triangles Factors::triangles(bool transposed) const {
  return {pattern.blocks.data(),
          static_cast<Index>(pattern.blocks.size()),
          pattern.rows.data(),
          transposed ? upper() : lower(),
          transposed ? lower() : upper(),
          pivots.data()};
}

void Factors::solve(const simd::Kernels& kernels, double* values, Index columns,
                    bool transposed) const {
  if (!complete) throw std::invalid_argument("the factors are not complete");
  if (columns == 0) return;
  const Index width = solve_width(kernels, columns);
  const auto solve_panels = [&](Index first, Index last, double* panel) {
    for (Index begin = first * width; begin < std::min(last * width, columns); begin += width) {
      const Index used = std::min(width, columns - begin);
      for (Index row = 0; row < size(); ++row) {
        std::copy_n(values + pattern.order[row] * columns + begin, used, panel + row * width);
      }
      kernels.solve(triangles(transposed), width, panel);
      for (Index row = 0; row < size(); ++row) {
        std::copy_n(panel + row * width, used, values + pattern.order[row] * columns + begin);
      }
    }
  };
  const Index panels = tuned::ceil_div(columns, width), panel_size = size() * width;
  const tuned::Team team = tuned::Team().for_work(panels, 1);
  const tuned::Buffer<double> room("ranktwo::factors::panels", team.size() * panel_size);
  team.share("ranktwo::factors::solve", panels, [&](Index member, Index first, Index last) {
    solve_panels(first, last, room.data() + member * panel_size);
  });
}

Index solve_width(const simd::Kernels& kernels, Index samples) {
  constexpr Index most_samples = 32;
  if (samples == 1) return 1;
  const Index share = tuned::ceil_div(samples, Runtime::threads());
  return tuned::round_up(tuned::ceil_div(share, tuned::ceil_div(share, most_samples)),
                         kernels.lanes);
}

}  // namespace ranktwo
