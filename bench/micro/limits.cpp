// The host's FMA peak and memory bandwidth, with the threads and memory that the kernels use.
#include "loops.hpp"
#include "measure.hpp"
#include "runtime/selection.hpp"
#include "tuned/host.hpp"

namespace ranktwo::micro {
namespace {

// Whatever kernels are selected.
const Loops& widest() {
#ifdef RANKTWO_X86_KERNELS
  for (const std::string& name : available_kernels()) {
    if (name == "avx512") return avx512;
    if (name == "avx2") return avx2;
  }
#endif
  return generic;
}

void fma_peak(benchmark::State& state) {
  constexpr Index rounds = 1 << 22;
  const Loops& loops = widest();
  const tuned::Team team;
  std::vector<double> results(team.size());
  measure(state, {double(team.size()) * rounds * loops.flops_per_round, 0}, [&] {
    team.share("ranktwo::micro::fma", team.size(), [&](Index member, Index, Index) {
      results[member] = loops.multiply_adds(rounds, 0.5);
    });
  });
}

void axpy(benchmark::State& state) {
  const Loops& loops = widest();
  const tuned::Team team;
  // 1 GiB in all, and at least 32 MiB a thread, outgrows the largest caches.
  const Index each = tuned::round_up(std::max<Index>((1 << 26) / team.size(), 1 << 21), 8);
  std::vector<tuned::Buffer<double>> arrays(team.size());
  // Pages lie near the thread that touches them first.
  team.share("ranktwo::micro::allocate", team.size(), [&](Index member, Index, Index) {
    arrays[member] = tuned::Buffer<double>("ranktwo::micro::axpy", 2 * each);
    std::fill_n(arrays[member].data(), each, 1.0);
  });
  const double entries = double(team.size()) * each;
  measure(state, {2 * entries, 24 * entries}, [&] {
    team.share("ranktwo::micro::axpy", team.size(), [&](Index member, Index, Index) {
      loops.axpy(each, 0.5, &arrays[member][0], &arrays[member][each]);
    });
  });
}

BENCHMARK(fma_peak)->UseRealTime()->Unit(benchmark::kMillisecond);
BENCHMARK(axpy)->UseRealTime()->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace ranktwo::micro
