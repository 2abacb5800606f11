#pragma once

#include "portable/device.hpp"

#ifdef KOKKOS_ENABLE_CUDA
#include <cublas_v2.h>

#include <stdexcept>
#endif

namespace ranktwo::portable {

// For each batch: target(rows, samples) (+)= matrix(rows, columns) source(columns, samples).
struct Product {
  Index rows, columns, samples, batches, matrix_stride, state_stride;
  const double *matrix, *source;
  double* target;
  bool accumulate;
};

#ifdef KOKKOS_ENABLE_CUDA

class Gemm {
 public:
  Gemm() { check(cublasCreate(&handle_)); }
  Gemm(const Gemm&) = delete;
  ~Gemm() { cublasDestroy(handle_); }

  // cuBLAS is column-major, so it sees the transposed product source^T matrix^T.
  void operator()(const Space& space, const Product& p) const {
    const double alpha = 1, beta = p.accumulate;
    const int rows = p.rows, columns = p.columns, samples = p.samples, batches = p.batches;
    check(cublasSetStream(handle_, space.cuda_stream()));
    check(cublasDgemmStridedBatched(handle_, CUBLAS_OP_N, CUBLAS_OP_N, samples, rows, columns,
                                    &alpha, p.source, samples, p.state_stride, p.matrix, columns,
                                    p.matrix_stride, &beta, p.target, samples, p.state_stride,
                                    batches));
  }

 private:
  static void check(cublasStatus_t status) {
    if (status == CUBLAS_STATUS_SUCCESS) return;
    throw std::runtime_error("cuBLAS failed with status " + std::to_string(status));
  }

  cublasHandle_t handle_ = nullptr;
};

#else

struct Gemm {
  void operator()(const Space& space, const Product& p) const {
    Kokkos::parallel_for(
        "ranktwo::portable::gemm", Range(space, 0, p.batches * p.rows * p.samples),
        KOKKOS_LAMBDA(Index i) {
          const Index sample = i % p.samples, row = i / p.samples % p.rows;
          const Index batch = i / p.samples / p.rows, state = batch * p.state_stride + sample;
          const double* const entries = p.matrix + batch * p.matrix_stride + row * p.columns;
          double sum = 0;
          for (Index k = 0; k < p.columns; ++k) sum += entries[k] * p.source[state + k * p.samples];
          double& result = p.target[state + row * p.samples];
          result = p.accumulate ? result + sum : sum;
        });
  }
};

#endif

}  // namespace ranktwo::portable
