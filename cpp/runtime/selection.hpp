// Which kernels new steppers get. The choice goes by CPU feature, never by CPU model.
#pragma once

#include <string>
#include <vector>

#include "simd/kernels.hpp"

namespace ranktwo {

// Names of the kernel sets that this build can run on this machine, fastest first.
std::vector<std::string> available_kernels();
std::string selected_kernels();
void select_kernels(const std::string& name);
// Null when the portable kernels are selected.
const simd::Kernels* selected_simd();
// For work that always runs on the CPU: the selected vector kernels, or else the fastest ones.
const simd::Kernels& host_simd();

}  // namespace ranktwo
