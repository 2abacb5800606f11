#include "portable/shell.hpp"
#include "portable/steppers.hpp"

namespace ranktwo::portable {
namespace {

struct Stencil {
  Index rows, columns, samples;
  bool layered;
  Array<double> north, south, east, west, lateral;
  const double* u;
  double* v;

  KOKKOS_FUNCTION void operator()(Index i) const {
    const Index node = i / samples, row = node / columns, column = node % columns;
    const Index by_row = layered ? row : node, by_column = layered ? column : node;
    const double here = u[i];
    double radial = 0, polar = 0;
    if (row + 1 < rows) radial += north(by_row) * (u[i + columns * samples] - here);
    if (row > 0) radial += south(by_row) * (u[i - columns * samples] - here);
    if (column + 1 < columns) polar += east(by_column) * (u[i + samples] - here);
    if (column > 0) polar += west(by_column) * (u[i - samples] - here);
    v[i] += radial + (layered ? lateral(row) * polar : polar);
  }
};

class StencilStepper : public ShellStepper {
 public:
  explicit StencilStepper(const StencilProblem& problem)
      : ShellStepper(problem),
        stencil_{problem.rows,
                 problem.columns,
                 problem.samples,
                 problem.layered(),
                 to_device("ranktwo::stencil::north", problem.north),
                 to_device("ranktwo::stencil::south", problem.south),
                 to_device("ranktwo::stencil::east", problem.east),
                 to_device("ranktwo::stencil::west", problem.west),
                 to_device("ranktwo::stencil::lateral", problem.lateral),
                 nullptr,
                 nullptr} {}

 private:
  void accelerate(const double* u, double* v) override {
    stencil_.u = u;
    stencil_.v = v;
    const Index entries = stencil_.rows * stencil_.columns * stencil_.samples;
    Kokkos::parallel_for("ranktwo::portable::stencil", Range(space, 0, entries), stencil_);
  }

  Stencil stencil_;
};

}  // namespace

std::unique_ptr<Stepper> make(const StencilProblem& problem) {
  return std::make_unique<StencilStepper>(problem);
}

}  // namespace ranktwo::portable
