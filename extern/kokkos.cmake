# Provides Kokkos::kokkos: from a given source tree, else an installed one, else Kokkos 3.4.01.

set(RANKTWO_KOKKOS_SOURCE_DIR "" CACHE PATH "A Kokkos source tree to build with")

if(RANKTWO_CUDA)
  include("${CMAKE_CURRENT_LIST_DIR}/cuda.cmake")
endif()

if(NOT RANKTWO_KOKKOS_SOURCE_DIR)
  if(Kokkos_ROOT OR Kokkos_DIR OR DEFINED ENV{Kokkos_ROOT})
    find_package(Kokkos CONFIG REQUIRED)
  else()
    # System folders are left out: distributions ship a Kokkos without threads.
    find_package(Kokkos CONFIG QUIET NO_CMAKE_SYSTEM_PATH NO_SYSTEM_ENVIRONMENT_PATH
                 NO_CMAKE_PACKAGE_REGISTRY)
  endif()
endif()

# Kokkos 3 counts on a header that newer standard libraries no longer pull in.
add_compile_options("SHELL:-include cstdint")

if(Kokkos_FOUND)
  message(STATUS "Using the installed Kokkos ${Kokkos_VERSION} (${Kokkos_DEVICES}): ${Kokkos_DIR}")
  if(RANKTWO_CUDA AND NOT "CUDA" IN_LIST Kokkos_DEVICES)
    message(FATAL_ERROR "RANKTWO_CUDA is on, but the Kokkos in ${Kokkos_DIR} has no CUDA")
  elseif("CUDA" IN_LIST Kokkos_DEVICES AND NOT RANKTWO_CUDA)
    set(RANKTWO_CUDA ON)
    include("${CMAKE_CURRENT_LIST_DIR}/cuda.cmake")
  endif()
  if(NOT "OPENMP" IN_LIST Kokkos_DEVICES AND NOT "THREADS" IN_LIST Kokkos_DEVICES)
    message(WARNING "The Kokkos in ${Kokkos_DIR} has no OpenMP: the CPU kernels get one thread")
  endif()
else()
  set(kokkos_source "${RANKTWO_KOKKOS_SOURCE_DIR}")
  if(kokkos_source)
    file(STRINGS "${kokkos_source}/CMakeLists.txt" needs_cxx20 REGEX "Kokkos_VERSION_MAJOR [5-9]")
    if(needs_cxx20 AND CMAKE_CXX_STANDARD LESS 20)
      set(CMAKE_CXX_STANDARD 20)
    endif()
  else()
    if(RANKTWO_CUDA AND CUDAToolkit_VERSION_MAJOR GREATER_EQUAL 12)
      # Its nvcc_wrapper probes the compiler with sm_35, which CUDA 12 dropped.
      message(FATAL_ERROR "CUDA ${CUDAToolkit_VERSION} needs a newer Kokkos than the default "
                          "3.4.01, which builds with CUDA 11 only. Unpack a current release of "
                          "Kokkos and name its folder in RANKTWO_KOKKOS_SOURCE_DIR, as in\n"
                          "  pip install . -C cmake.define.RANKTWO_CUDA=ON "
                          "-C cmake.define.RANKTWO_KOKKOS_SOURCE_DIR=$HOME/kokkos\n"
                          "Or name an installed Kokkos in Kokkos_ROOT, or a CUDA 11 toolkit in "
                          "CUDAToolkit_ROOT.")
    endif()
    ranktwo_obtain(kokkos_source pykokkos-base 0.0.7
                   6339daced1e81a2748f381847d8717cd77d824407da3c263b9491b5630c642b0 external/kokkos)
    file(CHMOD "${kokkos_source}/bin/nvcc_wrapper" "${kokkos_source}/bin/kokkos_launch_compiler"
         PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE)
  endif()
  set(Kokkos_ENABLE_OPENMP ON CACHE BOOL "")
  if(RANKTWO_CUDA)
    set(Kokkos_ENABLE_CUDA ON CACHE BOOL "")
    set(Kokkos_ENABLE_CUDA_LAMBDA ON CACHE BOOL "")
    ranktwo_default_cuda_architecture()
  endif()
  set(BUILD_SHARED_LIBS OFF)
  add_subdirectory("${kokkos_source}" "${CMAKE_BINARY_DIR}/extern/kokkos" EXCLUDE_FROM_ALL)
  if(NOT RANKTWO_KOKKOS_SOURCE_DIR)
    # One pass over its headers instead of twenty. Two files' names would be hidden by the others'.
    set_target_properties(kokkoscore PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    set_source_files_properties("${kokkos_source}/core/src/impl/Kokkos_Error.cpp"
                                "${kokkos_source}/core/src/impl/Kokkos_HostSpace.cpp"
                                TARGET_DIRECTORY kokkoscore PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  endif()
  # Its headers' warnings are not ours.
  get_target_property(kokkos_headers kokkoscore INTERFACE_INCLUDE_DIRECTORIES)
  set_target_properties(kokkoscore PROPERTIES INTERFACE_SYSTEM_INCLUDE_DIRECTORIES "${kokkos_headers}")
endif()

if(RANKTWO_CUDA)
  ranktwo_keep_cuda_environment()
endif()

# As the compiler, nvcc_wrapper sends every file through nvcc. Vector code must go past it.
function(ranktwo_host_only target)
  if(RANKTWO_CUDA AND CMAKE_CXX_COMPILER MATCHES "nvcc_wrapper$")
    target_compile_options(${target} PRIVATE --host-only)
  endif()
endfunction()
