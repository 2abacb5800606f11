# Finds a CUDA toolkit, a host compiler that its nvcc accepts, and a GPU architecture.

# Sets `result` to the first compiler that nvcc accepts: each supports GCC up to some version.
function(ranktwo_cuda_host_compiler result)
  set(probe "${CMAKE_BINARY_DIR}/extern/probe.cu")
  file(WRITE "${probe}" "")
  set(candidates "${CMAKE_CXX_COMPILER}" g++-15 g++-14 g++-13 g++-12 g++-11 g++-10)
  if(DEFINED ENV{NVCC_WRAPPER_DEFAULT_COMPILER})
    set(candidates "$ENV{NVCC_WRAPPER_DEFAULT_COMPILER}")
  endif()
  foreach(candidate IN LISTS candidates)
    execute_process(COMMAND "${CUDAToolkit_NVCC_EXECUTABLE}" -ccbin "${candidate}" -E "${probe}"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_VARIABLE log)
    if(NOT failed)
      set(${result} "${candidate}" PARENT_SCOPE)
      return()
    endif()
    string(APPEND logs "${log}")
  endforeach()
  message(FATAL_ERROR "${CUDAToolkit_NVCC_EXECUTABLE} accepts none of these compilers. Install one "
                      "that it does, and name it in NVCC_WRAPPER_DEFAULT_COMPILER.\n${logs}")
endfunction()

# An nvcc may come without cuBLAS, so the first one on the PATH is not always the one to take.
if(NOT CUDAToolkit_ROOT AND NOT DEFINED ENV{CUDAToolkit_ROOT})
  cmake_path(CONVERT "$ENV{PATH}" TO_CMAKE_PATH_LIST folders)
  foreach(folder IN LISTS folders ITEMS /usr/local/cuda/bin)
    file(REAL_PATH "${folder}/nvcc" nvcc)
    get_filename_component(root "${nvcc}/../.." ABSOLUTE)
    if(EXISTS "${nvcc}" AND EXISTS "${root}/include/cublas_v2.h")
      set(CUDAToolkit_ROOT "${root}")
      break()
    endif()
  endforeach()
endif()
find_package(CUDAToolkit REQUIRED)
if(NOT TARGET CUDA::cublas)
  message(FATAL_ERROR "The CUDA toolkit of ${CUDAToolkit_NVCC_EXECUTABLE} has no cuBLAS. "
                      "Name one that does in CUDAToolkit_ROOT.")
endif()

# Kokkos's nvcc_wrapper takes these choices from the environment.
get_filename_component(cuda_root "${CUDAToolkit_NVCC_EXECUTABLE}/../.." ABSOLUTE)
set(ENV{CUDA_ROOT} "${cuda_root}")
# nvcc finds its own tools on the PATH, where another toolkit's may come first.
set(ENV{PATH} "${cuda_root}/bin:$ENV{PATH}")
if(NOT CMAKE_CXX_COMPILER_ID MATCHES Clang AND NOT CMAKE_CXX_COMPILER MATCHES "nvcc_wrapper$")
  ranktwo_cuda_host_compiler(cuda_host_compiler)
  set(ENV{NVCC_WRAPPER_DEFAULT_COMPILER} "${cuda_host_compiler}")
  message(STATUS "Using ${CUDAToolkit_NVCC_EXECUTABLE} with ${cuda_host_compiler}")
endif()

# Kokkos sends the files that use it to nvcc through a launcher, which needs that environment
# at build time too. Call this once Kokkos is set up.
function(ranktwo_keep_cuda_environment)
  foreach(rule RULE_LAUNCH_COMPILE RULE_LAUNCH_LINK)
    get_property(launcher GLOBAL PROPERTY ${rule})
    if(launcher AND cuda_host_compiler)
      set_property(GLOBAL PROPERTY ${rule} "env PATH=\"$ENV{PATH}\" CUDA_ROOT=\"${cuda_root}\" \
NVCC_WRAPPER_DEFAULT_COMPILER=\"${cuda_host_compiler}\" ${launcher}")
    endif()
  endforeach()
endfunction()

# Kokkos asks the GPU for its architecture, and stops if there is none, as on a login node.
function(ranktwo_default_cuda_architecture)
  get_cmake_property(names VARIABLES)
  list(FILTER names INCLUDE REGEX
       "^Kokkos_ARCH_(KEPLER|MAXWELL|PASCAL|VOLTA|TURING|AMPERE|ADA|HOPPER|BLACKWELL)[0-9]+$")
  foreach(name IN LISTS names)
    if(${name})
      return()
    endif()
  endforeach()
  file(GLOB devices /proc/driver/nvidia/gpus/*)
  if(NOT devices)
    message(STATUS "No GPU found and no Kokkos_ARCH_* given: building for AMPERE80")
    set(Kokkos_ARCH_AMPERE80 ON CACHE BOOL "" FORCE)
  endif()
endfunction()
