// Spectral elements in two passes, stresses then forces, each a gather, so no atomics are needed.
#include "portable/shell.hpp"
#include "portable/steppers.hpp"

namespace ranktwo::portable {
namespace {

// Differentiation along one direction. Stress point q lies between nodes q and q + 1.
struct Direction {
  Direction(const std::vector<int>& by_element, Span<double> entries)
      : derivative(to_device("ranktwo::spectral::derivative", entries)) {
    std::vector<int> table;
    int node = 0, offset = 0;
    for (int degree : by_element) {
      for (int q = 0; q < degree; ++q) table.insert(table.end(), {node, degree, offset});
      node += degree;
      offset += degree * (degree + 1);
    }
    points = node;
    elements = to_device("ranktwo::spectral::elements", Span<int>(table));
  }

  // (D u)(point), where `line` is u at node 0.
  KOKKOS_FUNCTION double strain(Index point, const double* line, Index stride) const {
    const int first = elements(3 * point), degree = elements(3 * point + 1);
    const Index row = elements(3 * point + 2) + (point - first) * (degree + 1);
    double sum = 0;
    for (int a = 0; a <= degree; ++a) sum += derivative(row + a) * line[(first + a) * stride];
    return sum;
  }

  // (D^T stress)(node), from the one or two elements that hold the node.
  KOKKOS_FUNCTION double force(Index node, const double* line, Index stride) const {
    double sum = node < points ? element_force(node, node, line, stride) : 0;
    if (node == points || (node > 0 && elements(3 * node) == node)) {
      sum += element_force(node - 1, node, line, stride);
    }
    return sum;
  }

  KOKKOS_FUNCTION double element_force(Index point, Index node, const double* line,
                                       Index stride) const {
    const int first = elements(3 * point), degree = elements(3 * point + 1);
    const Index column = elements(3 * point + 2) + node - first;
    double sum = 0;
    for (int q = 0; q < degree; ++q) {
      sum += derivative(column + q * (degree + 1)) * line[(first + q) * stride];
    }
    return sum;
  }

  Array<double> derivative;
  Array<int> elements;  // by point: its element's first node, degree and place in `derivative`
  Index points;
};

struct Stresses {};
struct Forces {};

struct Spectral {
  Index columns, samples;
  Direction radial, polar;
  Array<double> inverse_mass, radial_stiffness, polar_stiffness, radial_stress, polar_stress;
  const double* u;
  double* v;

  KOKKOS_FUNCTION void operator()(Stresses, Index i) const {
    const Index node = i / samples, row = node / columns, column = node % columns;
    const Index up = columns * samples;
    if (row < radial.points) {
      radial_stress(i) = radial_stiffness(node) * radial.strain(row, u + i - row * up, up);
    }
    if (column < polar.points) {
      polar_stress(i) =
          polar_stiffness(node - row) * polar.strain(column, u + i - column * samples, samples);
    }
  }

  KOKKOS_FUNCTION void operator()(Forces, Index i) const {
    const Index node = i / samples, row = node / columns, column = node % columns;
    const Index up = columns * samples;
    v[i] -=
        inverse_mass(node) * (radial.force(row, &radial_stress(i - row * up), up) +
                              polar.force(column, &polar_stress(i - column * samples), samples));
  }
};

class SpectralStepper : public ShellStepper {
 public:
  explicit SpectralStepper(const SpectralProblem& problem)
      : ShellStepper(problem),
        entries_(problem.nodes() * problem.samples),
        spectral_{
            problem.columns,
            problem.samples,
            Direction({problem.degrees.begin(), problem.degrees.end()}, problem.radial_derivative),
            Direction(std::vector<int>(problem.columns / spectral_degree, spectral_degree),
                      problem.polar_derivative),
            to_device("ranktwo::spectral::inverse_mass", problem.inverse_mass),
            to_device("ranktwo::spectral::radial_stiffness", problem.radial_stiffness),
            to_device("ranktwo::spectral::polar_stiffness", problem.polar_stiffness),
            Array<double>("ranktwo::spectral::radial_stress", entries_),
            Array<double>("ranktwo::spectral::polar_stress", entries_),
            nullptr,
            nullptr} {}

 private:
  template <class Pass>
  using Policy = Kokkos::RangePolicy<Space, Pass, Kokkos::IndexType<Index>>;

  void accelerate(const double* u, double* v) override {
    spectral_.u = u;
    spectral_.v = v;
    Kokkos::parallel_for("ranktwo::portable::stresses", Policy<Stresses>(space, 0, entries_),
                         spectral_);
    Kokkos::parallel_for("ranktwo::portable::forces", Policy<Forces>(space, 0, entries_),
                         spectral_);
  }

  Index entries_;
  Spectral spectral_;
};

}  // namespace

std::unique_ptr<Stepper> make(const SpectralProblem& problem) {
  return std::make_unique<SpectralStepper>(problem);
}

}  // namespace ranktwo::portable
