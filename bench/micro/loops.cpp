#include "loops.hpp"

#include "simd/vector.hpp"

namespace ranktwo::micro {
namespace {

using simd::lanes, simd::load, simd::splat, simd::store, simd::Vector;

constexpr int chains = 12;  // enough to hide the latency, and few enough for 16 registers

double multiply_adds(Index rounds, double factor) {
  const Vector a = splat(factor), b = splat(1 - factor);
  Vector sums[chains];
  RANKTWO_UNROLL
  for (int i = 0; i < chains; ++i) sums[i] = splat(factor + i);
  for (Index round = 0; round < rounds; ++round) {
    RANKTWO_UNROLL
    for (int i = 0; i < chains; ++i) sums[i] = simd::fma(sums[i], a, b);
  }
  Vector total{};
  RANKTWO_UNROLL
  for (int i = 0; i < chains; ++i) total += sums[i];
  double result = 0;  // of every lane, or the compiler could drop some
  for (int lane = 0; lane < lanes; ++lane) result += total[lane];
  return result;
}

void axpy(Index size, double a, const double* x, double* y) {
  for (Index i = 0; i < size; i += lanes) {
    store(y + i, simd::fma(splat(a), load(x + i), load(y + i)));
  }
}

}  // namespace

constexpr Loops RANKTWO_TABLE{2 * chains * lanes, multiply_adds, axpy};

}  // namespace ranktwo::micro
