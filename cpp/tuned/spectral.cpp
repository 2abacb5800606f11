// Spectral elements, with neighbouring polar elements along the vector lanes. A group of them is a
// task: (group, row, node within the element, lane). An element owns its left edge.
#include "tuned/shell.hpp"
#include "tuned/steppers.hpp"

namespace ranktwo::tuned {
namespace {

constexpr Index degree = spectral_degree;
constexpr Index thread_grain = 4096;  // nodes that are worth two barriers

class SpectralStepper : public ShellStepper {
 public:
  SpectralStepper(const simd::Kernels& kernels, const SpectralProblem& problem)
      : ShellStepper(problem),
        kernels_(kernels),
        lanes_(kernels.lanes),
        groups_(ceil_div(columns / degree, lanes_)),
        group_size_(rows * degree * lanes_),
        field_size_((groups_ + 1) * group_size_),
        edge_size_((groups_ + 2) * rows * lanes_),
        degrees_(problem.degrees.begin(), problem.degrees.end()),
        radial_("ranktwo::spectral::radial", problem.radial_derivative),
        inverse_mass_(grouped(problem.inverse_mass, columns)),
        radial_stiffness_(grouped(problem.radial_stiffness, columns)),
        polar_stiffness_(grouped(problem.polar_stiffness, columns - 1)),
        polar_("ranktwo::spectral::polar", groups_ * degree * (degree + 1) * lanes_),
        state_("ranktwo::spectral::state", extents.samples * 2 * field_size_),
        edges_("ranktwo::spectral::edges", extents.samples * edge_size_),
        spill_("ranktwo::spectral::spill", team.size() * edge_size_) {
    constexpr Index entries = degree * (degree + 1);
    for (Index i = 0; i < problem.polar_derivative.size; ++i) {
      const Index element = i / entries;
      polar_[(element / lanes_ * entries + i % entries) * lanes_ + element % lanes_] =
          problem.polar_derivative[i];
    }
  }

 private:
  Index offset(Index row, Index column) const {
    const Index element = column / degree;
    return element / lanes_ * group_size_ + (row * degree + column % degree) * lanes_ +
           element % lanes_;
  }

  Buffer<double> grouped(Span<double> values, Index width) const {
    Buffer<double> buffer("ranktwo::spectral::coefficients", field_size_);
    for (Index i = 0; i < values.size; ++i) buffer[offset(i / width, i % width)] = values[i];
    return buffer;
  }

  double* field(Index sample, bool displacement) const {
    return &state_[(2 * sample + displacement) * field_size_];
  }

  void run(const Team& helpers, Index scratch, const Chunk& chunk, Index sample) override {
    static const std::string forces = "ranktwo::spectral::forces",
                             edges = "ranktwo::spectral::edges";
    double* const velocity = field(sample, false);
    const double* inputs = chunk.inputs + sample * extents.inputs * chunk.steps;
    const auto group = [&](Index number) {
      const Index start = number * group_size_, edge = number * rows * lanes_;
      return simd::SpectralGroup{rows,
                                 degrees_.data(),
                                 radial_.data(),
                                 polar_.data() + number * degree * (degree + 1) * lanes_,
                                 &inverse_mass_[start],
                                 &radial_stiffness_[start],
                                 &polar_stiffness_[start],
                                 velocity + start,
                                 field(sample, true) + start,
                                 &edges_[sample * edge_size_ + edge],
                                 &spill_[scratch * edge_size_ + edge + rows * lanes_]};
    };
    const Team active = helpers.for_work(rows * columns, thread_grain);
    std::vector<Index> driven, watched;
    for (const Tap& tap : sources) driven.push_back(offset(tap.row, tap.column));
    for (const Tap& tap : receivers) watched.push_back(offset(tap.row, tap.column));

    for (Index step = 0; step < chunk.steps; ++step) {
      for (std::size_t i = 0; i < sources.size(); ++i) {
        velocity[driven[i]] += sources[i].weight * inputs[sources[i].signal * chunk.steps + step];
      }
      active.share(forces, groups_, [&](Index, Index first, Index last) {
        for (Index number = first; number < last; ++number) kernels_.spectral_forces(group(number));
      });
      active.share(edges, groups_, [&](Index, Index first, Index last) {
        // The axis is a left edge without an element, and may start a group of its own.
        if (last == groups_) last = columns / degree / lanes_ + 1;
        for (Index number = first; number < last; ++number) kernels_.spectral_edges(group(number));
      });
      record(chunk, sample, step, [&](Index i) { return velocity[watched[i]]; });
    }
  }

  // visit(entry, column) along a line, without a division for each node.
  template <class Visit>
  void each_node(Index sample, const Line& line, const Visit& visit) const {
    for (Index start = line.first / degree * degree; start < line.last; start += degree) {
      double* const nodes = field(sample, line.displacement) + offset(line.row, start);
      for (Index column = std::max(start, line.first); column < std::min(start + degree, line.last);
           ++column) {
        visit(nodes[(column - start) * lanes_], column);
      }
    }
  }

  void read_line(Index sample, const Line& line, double* values) const override {
    each_node(sample, line,
              [&](double entry, Index column) { values[column - line.first] = entry; });
  }

  void write_line(Index sample, const Line& line, const double* values) override {
    each_node(sample, line, [&](double& entry, Index column) {
      entry = values[column - line.first];
      if (!line.displacement || column % degree != 0) return;
      const Index element = column / degree;
      edges_[sample * edge_size_ + (element / lanes_ * rows + line.row) * lanes_ +
             element % lanes_] = entry;
    });
  }

  const simd::Kernels& kernels_;
  Index lanes_, groups_, group_size_, field_size_, edge_size_;
  std::vector<int> degrees_;
  Buffer<double> radial_, inverse_mass_, radial_stiffness_, polar_stiffness_, polar_;
  Buffer<double> state_, edges_, spill_;
};

}  // namespace

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const SpectralProblem& problem) {
  return std::make_unique<SpectralStepper>(kernels, problem);
}

}  // namespace ranktwo::tuned
