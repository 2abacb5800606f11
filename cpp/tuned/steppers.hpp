// Steppers for the CPU: Kokkos threads around the vector kernels of simd/.
#pragma once

#include "simd/kernels.hpp"
#include "stepper.hpp"

namespace ranktwo::tuned {

std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const Program<SparseStage>& program);
std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const Program<DenseStage>& program);
std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const StencilProblem& problem);
std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const SpectralProblem& problem);
std::unique_ptr<Stepper> make(const simd::Kernels& kernels, const ModalProblem& problem);

}  // namespace ranktwo::tuned
