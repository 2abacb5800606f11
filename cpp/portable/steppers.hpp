// Steppers for Kokkos's default execution space, laid out for a GPU.
#pragma once

#include "stepper.hpp"

namespace ranktwo::portable {

std::unique_ptr<Stepper> make(const Program<SparseStage>& program);
std::unique_ptr<Stepper> make(const Program<DenseStage>& program);
std::unique_ptr<Stepper> make(const StencilProblem& problem);
std::unique_ptr<Stepper> make(const SpectralProblem& problem);
std::unique_ptr<Stepper> make(const ModalProblem& problem);

}  // namespace ranktwo::portable
