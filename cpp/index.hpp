#pragma once

#include <cstddef>

namespace ranktwo {

using Index = std::ptrdiff_t;

// Degree of the high-order scheme along the angle, and its highest degree along the radius.
constexpr int spectral_degree = 8;

// The most terms of constant Q into which an element's stiffness is split; see problems.hpp.
constexpr int most_terms = 3;

}  // namespace ranktwo
