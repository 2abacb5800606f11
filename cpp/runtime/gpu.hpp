// The GPUs that this process may use: those that CUDA_VISIBLE_DEVICES leaves, numbered from 0.
#pragma once

#include <cstddef>
#include <stdexcept>

namespace ranktwo {

struct NoDevice : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// 0 in a build without CUDA. A CUDA build that finds none throws NoDevice, where Kokkos would
// abort.
int device_count();
// Free bytes on the GPU that Kokkos uses. Call inside Runtime::run.
std::size_t free_device_memory();

}  // namespace ranktwo
