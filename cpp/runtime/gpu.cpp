#include "runtime/gpu.hpp"

#include <Kokkos_Core.hpp>
#include <string>

namespace ranktwo {

#ifdef KOKKOS_ENABLE_CUDA

int device_count() {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  if (status == cudaSuccess && count > 0) return count;
  throw NoDevice(std::string("this build of ranktwo needs a GPU, but found no CUDA device (") +
                 cudaGetErrorString(status) + "); build it without RANKTWO_CUDA to use the CPU");
}

std::size_t free_device_memory() {
  std::size_t free = 0, total = 0;
  const cudaError_t status = cudaMemGetInfo(&free, &total);
  if (status == cudaSuccess) return free;
  throw NoDevice(std::string("the GPU does not tell its memory: ") + cudaGetErrorString(status));
}

#else

int device_count() { return 0; }
std::size_t free_device_memory() { throw NoDevice("this build of ranktwo uses no GPU"); }

#endif

}  // namespace ranktwo
