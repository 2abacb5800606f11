// Which kernels new steppers get. The choice goes by CPU feature, never by CPU model.
#pragma once

#include <string>
#include <vector>

#include "simd/kernels.hpp"

namespace ranktwo {

// Those that this build can run on this machine, best first.
std::vector<std::string> available_kernels();
std::string selected_kernels();
void select_kernels(const std::string& name);
// Null when the portable kernels are selected.
const simd::Kernels* selected_simd();
// For work that is always done on the host: those selected, or else the best.
const simd::Kernels& host_simd();

}  // namespace ranktwo
