// Threads take whole frequencies, so the sums do not depend on how many there are.
#include "separated/problem.hpp"
#include "tuned/host.hpp"

namespace ranktwo::separated {
namespace {

using tuned::Buffer;

// One thread's memory.
struct Scratch {
  Scratch(const Problem& problem, Index lanes, Index pitch)
      : entries("ranktwo::separated::entries", 2 * simd::radial_entries * problem.elements()),
        factors("ranktwo::separated::factors", simd::radial_scratch * lanes * problem.elements()),
        solution("ranktwo::separated::solution", 2 * lanes * problem.load.size),
        values("ranktwo::separated::values", 2 * problem.kept.size * pitch) {}

  Buffer<double> entries, factors, solution, values;
};

}  // namespace

void solve_tuned(const simd::Kernels& kernels, const Problem& problem, double* sums) {
  const Plan plan(problem);
  // An odd number of cache lines, so that the rows do not compete for the same few sets.
  const Index pitch = problem.table_degrees() | degree_group;
  const tuned::Team team = tuned::Team().for_work(problem.frequencies(), 1);
  std::vector<Scratch> scratches;
  for (Index i = 0; i < team.size(); ++i) scratches.emplace_back(problem, kernels.lanes, pitch);

  // The highest frequencies have the most degrees, so they go first.
  team.deal("ranktwo::separated", problem.frequencies(), [&](Index member, Index turn) {
    const Index frequency = problem.frequencies() - 1 - turn, groups = problem.groups(frequency);
    const Scratch& scratch = scratches[member];
    plan.combine(frequency, scratch.entries.data());
    for (Index group = 0; group < groups; ++group) {
      const Index first = plan.first_element(frequency, group), start = group * degree_group;
      double weights[degree_group];
      for (Index i = 0; i < degree_group; ++i) weights[i] = problem.weight(frequency, start + i);
      for (Index lane = 0; lane < degree_group; lane += kernels.lanes) {
        kernels.radial({double(start + lane + 1), problem.elements(), first, plan.first_kept,
                        plan.first_loaded, problem.orders.data, plan.first_nodes.data(),
                        scratch.entries.data(), problem.load.data, scratch.factors.data(),
                        scratch.solution.data(), problem.kept.data, problem.kept.size,
                        weights + lane, scratch.values.data() + start + lane, pitch});
      }
    }
    kernels.degree_sums({problem.kept.size, problem.rows, groups * degree_group,
                         scratch.values.data(), pitch, problem.table.data, problem.table_degrees(),
                         sums + 2 * frequency * problem.kept.size * problem.rows});
  });
}

}  // namespace ranktwo::separated
