// Spectral elements in two passes, stresses then forces, each a gather, so no atomics are needed.
#include <algorithm>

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

// The memory variables, and their weights as in problems.hpp.
struct Memory {
  explicit Memory(const SpectralProblem& problem)
      : mechanisms(problem.mechanisms()),
        size(problem.nodes() * problem.samples),
        rows(problem.rows),
        columns(problem.relaxation.by_angle ? problem.columns : 1),
        elements(problem.relaxation.by_angle ? problem.columns / spectral_degree : 1),
        decays(to_device("ranktwo::spectral::decays", problem.relaxation.decays)),
        shares(to_device("ranktwo::spectral::shares", problem.relaxation.radial_shares)),
        radial(to_device("ranktwo::spectral::radial_weights", problem.relaxation.radial_weights)),
        polar(to_device("ranktwo::spectral::polar_weights", problem.relaxation.polar_weights)),
        later_stiffness(
            to_device("ranktwo::spectral::later_stiffness", problem.relaxation.later_stiffness)),
        later_weights(
            to_device("ranktwo::spectral::later_weights", problem.relaxation.later_weights)) {
    std::vector<int> table;
    for (int element = 0, term = 0, share = 0; mechanisms && element < problem.degrees.size;
         ++element) {
      const int degree = problem.degrees[element], count = problem.relaxation.terms[element];
      for (int q = 0; q < degree; ++q) table.insert(table.end(), {term, count, share + q, degree});
      term += count;
      share += count * degree;
    }
    terms = to_device("ranktwo::spectral::terms", Span<int>(table));
    const Span<int> later = problem.relaxation.later_elements;
    table.clear();
    for (int element = 0; mechanisms && element <= problem.columns / spectral_degree; ++element) {
      table.push_back(
          static_cast<int>(std::lower_bound(later.begin(), later.end(), element) - later.begin()));
    }
    first_later = to_device("ranktwo::spectral::first_later", Span<int>(table));
  }

  // The weight of mechanism j at a radial point, summed over the terms. j = -1 gives that of u.
  KOKKOS_FUNCTION double radial_weight(Index point, Index column, Index j) const {
    const Index place = columns > 1 ? column : 0;
    double sum = 0;
    for (Index i = 0; i < terms(4 * point + 1); ++i) {
      const Index share = terms(4 * point + 2) + i * terms(4 * point + 3);
      const Index line = (terms(4 * point) + i) * mechanisms + j;
      sum += shares(share * columns + place) * (j < 0 ? 1 : radial(line * columns + place));
    }
    return sum;
  }

  // That weight times the stiffness at a polar point. `first` is the first term's stiffness.
  KOKKOS_FUNCTION double polar_stiffness(Index row, Index column, Index j, double first) const {
    const Index element = column / spectral_degree, place = elements > 1 ? element : 0;
    double sum = first * (j < 0 ? 1 : polar((row * mechanisms + j) * elements + place));
    for (Index term = first_later(element); term < first_later(element + 1); ++term) {
      const Index line = term * rows + row;
      sum += later_stiffness(line * spectral_degree + column % spectral_degree) *
             (j < 0 ? 1 : later_weights(line * mechanisms + j));
    }
    return sum;
  }

  Index mechanisms, size, rows, columns, elements;
  Array<double> decays, shares, radial, polar, later_stiffness, later_weights;
  Array<int> first_later;  // by polar element
  Array<int> terms;  // by point: its element's first term, their count, first share and degree
  double* z = nullptr;
};

struct Stresses {};
struct Forces {};

struct Spectral {
  Index columns, samples;
  Direction radial, polar;
  Array<double> inverse_mass, radial_stiffness, polar_stiffness, radial_stress, polar_stress;
  Memory memory;
  const double* u;
  double* v;

  KOKKOS_FUNCTION void operator()(Stresses, Index i) const {
    const Index node = i / samples, row = node / columns, column = node % columns;
    const Index up = columns * samples;
    if (row < radial.points) {
      const Index line = i - row * up;
      double strain = radial.strain(row, u + line, up);
      if (memory.mechanisms) strain *= memory.radial_weight(row, column, -1);
      for (Index j = 0; j < memory.mechanisms; ++j) {
        strain += memory.radial_weight(row, column, j) *
                  radial.strain(row, memory.z + j * memory.size + line, up);
      }
      radial_stress(i) = radial_stiffness(node) * strain;
    }
    if (column < polar.points) {
      const Index line = i - column * samples;
      const double first = polar_stiffness(node - row);
      double stress = polar.strain(column, u + line, samples);
      stress *= memory.mechanisms ? memory.polar_stiffness(row, column, -1, first) : first;
      for (Index j = 0; j < memory.mechanisms; ++j) {
        stress += memory.polar_stiffness(row, column, j, first) *
                  polar.strain(column, memory.z + j * memory.size + line, samples);
      }
      polar_stress(i) = stress;
    }
  }

  KOKKOS_FUNCTION void operator()(Forces, Index i) const {
    const Index node = i / samples, row = node / columns, column = node % columns;
    const Index up = columns * samples;
    v[i] -=
        inverse_mass(node) * (radial.force(row, &radial_stress(i - row * up), up) +
                              polar.force(column, &polar_stress(i - column * samples), samples));
    for (Index j = 0; j < memory.mechanisms; ++j) {
      double& z = memory.z[j * memory.size + i];
      z = memory.decays(j) * z + u[i];
    }
  }
};

class SpectralStepper : public ShellStepper {
 public:
  explicit SpectralStepper(const SpectralProblem& problem)
      : ShellStepper(problem, problem.mechanisms()),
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
            Memory(problem),
            nullptr,
            nullptr} {
    spectral_.memory.z = row(2 * problem.nodes());
  }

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
