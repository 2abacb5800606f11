// The loops that find the machine's limits. loops.cpp is compiled once per instruction set.
#pragma once

#include "index.hpp"

namespace ranktwo::micro {

struct Loops {
  Index flops_per_round;
  double (*multiply_adds)(Index rounds, double factor);
  void (*axpy)(Index size, double a, const double* x, double* y);  // size: a multiple of 8
};

extern const Loops generic, avx2, avx512;

}  // namespace ranktwo::micro
