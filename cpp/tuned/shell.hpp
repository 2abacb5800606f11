// What the two matrix-free steppers have in common.
#pragma once

#include <vector>

#include "stepper.hpp"
#include "tuned/host.hpp"

namespace ranktwo::tuned {

// One entry of the forcing or the receiver matrix.
struct Tap {
  Index signal, row, column;
  double weight;
};

inline std::vector<Tap> taps_of(const Csr& matrix, Index columns) {
  std::vector<Tap> taps;
  for (Index signal = 0; signal < matrix.rows; ++signal) {
    for (Index i = matrix.starts[signal]; i < matrix.starts[signal + 1]; ++i) {
      const Index node = matrix.indices[i];
      taps.push_back({signal, node / columns, node % columns, matrix.values[i]});
    }
  }
  return taps;
}

// Samples share nothing, so they run one after another, each while its state is in cache.
class ShellStepper : public Stepper {
 public:
  void advance(const Chunk& chunk) override {
    // Each thread takes whole samples, which needs no barriers. Leftover samples use all threads.
    const Index whole = extents.samples / team.size() * team.size();
    team.deal("ranktwo::shell::samples", whole,
              [&](Index member, Index sample) { run(Team(1), member, chunk, sample); });
    for (Index sample = whole; sample < extents.samples; ++sample) run(team, 0, chunk, sample);
  }

  void read(Index first, Index count, double* values) override {
    each_line(first, count, [&](Index sample, const Line& line, Index at) {
      read_line(sample, line, values + at);
    });
  }

  void write(Index first, Index count, const double* values) override {
    each_line(first, count, [&](Index sample, const Line& line, Index at) {
      write_line(sample, line, values + at);
    });
  }

 protected:
  // Columns [first, last) of one grid row of a field: v, u, and then any memory variables.
  struct Line {
    Index field, row, first, last;

    bool displacement() const { return field == 1; }
  };

  explicit ShellStepper(const Shell& shell, Index memory_fields = 0)
      : Stepper(extents_of(shell, memory_fields)),
        rows(shell.rows),
        columns(shell.columns),
        sources(taps_of(shell.forcing, columns)),
        receivers(taps_of(shell.receivers, columns)) {}

  // Members of `helpers` use the scratch memory numbered from `scratch` on.
  virtual void run(const Team& helpers, Index scratch, const Chunk& chunk, Index sample) = 0;
  virtual void read_line(Index sample, const Line& line, double* values) const = 0;
  virtual void write_line(Index sample, const Line& line, const double* values) = 0;

  // Sums the receivers' taps in a fixed order; velocity(i) is v at tap i.
  template <class Velocity>
  void record(const Chunk& chunk, Index sample, Index step, const Velocity& velocity) const {
    const Index number = chunk.record(step), records = chunk.records();
    if (number < 0 || extents.outputs == 0) return;
    double* const outputs = chunk.outputs + sample * extents.outputs * records + number;
    for (Index i = 0; i < extents.outputs; ++i) outputs[i * records] = 0;
    for (std::size_t i = 0; i < receivers.size(); ++i) {
      outputs[receivers[i].signal * records] += receivers[i].weight * velocity(i);
    }
  }

  const Index rows, columns;
  const std::vector<Tap> sources, receivers;
  const Team team;

 private:
  template <class Visit>
  void each_line(Index first, Index count, const Visit& visit) const {
    const Index first_line = first / columns, lines = ceil_div(first + count, columns) - first_line;
    team.for_work(extents.samples * count, 1 << 16)
        .share("ranktwo::shell::copy", extents.samples * lines, [&](Index, Index begin, Index end) {
          for (Index i = begin; i < end; ++i) {
            const Index sample = i / lines, line = first_line + i % lines, start = line * columns;
            const Line part{line / rows, line % rows, std::max<Index>(first - start, 0),
                            std::min(columns, first + count - start)};
            visit(sample, part, sample * count + start + part.first - first);
          }
        });
  }
};

}  // namespace ranktwo::tuned
