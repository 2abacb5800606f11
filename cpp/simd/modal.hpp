#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

// A few vectors of modes stay in registers through all the steps.
void modal(const ModalSample& shared) {
  const ModalSample work = shared;  // a copy, which stores cannot alias
  for (Index mode = 0; mode < work.modes; mode += modal_vectors * lanes) {
    Vector v[modal_vectors], s[modal_vectors];
    RANKTWO_UNROLL
    for (int i = 0; i < modal_vectors; ++i) {
      v[i] = load(work.state + mode + i * lanes);
      s[i] = load(work.state + work.modes + mode + i * lanes);
    }
    double* sums = work.sums;
    for (Index step = 0, next = work.first; step < work.steps; ++step) {
      for (Index input = 0; input < work.inputs; ++input) {
        const Vector signal = splat(work.signals[input * work.input_stride + step]);
        const double* const loads = work.loads + input * work.modes + mode;
        RANKTWO_UNROLL
        for (int i = 0; i < modal_vectors; ++i) v[i] = fma(signal, load(loads + i * lanes), v[i]);
      }
      RANKTWO_UNROLL
      for (int i = 0; i < modal_vectors; ++i) {
        const Vector rotation = load(work.rotation + mode + i * lanes);
        v[i] = fma(-rotation, s[i], v[i]);
        s[i] = fma(rotation, v[i], s[i]);
      }
      if (step != next) continue;
      next += work.every;
      for (Index output = 0; output < work.outputs; ++output, sums += lanes) {
        const double* const weights = work.receivers + output * work.modes + mode;
        Vector sum = load(sums);
        RANKTWO_UNROLL
        for (int i = 0; i < modal_vectors; ++i) sum = fma(load(weights + i * lanes), v[i], sum);
        store(sums, sum);
      }
    }
    RANKTWO_UNROLL
    for (int i = 0; i < modal_vectors; ++i) {
      store(work.state + mode + i * lanes, v[i]);
      store(work.state + work.modes + mode + i * lanes, s[i]);
    }
  }
}

}  // namespace
}  // namespace ranktwo::simd
