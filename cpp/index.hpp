#pragma once

#include <cstddef>

namespace ranktwo {

using Index = std::ptrdiff_t;

// Degree of the high-order scheme along the angle, and its highest degree along the radius.
constexpr int spectral_degree = 8;

// Of a radial spectral element whose Q varies.
constexpr int most_terms = 3;

}  // namespace ranktwo
