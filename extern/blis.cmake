# Provides BLIS's two gemm micro-kernels as object libraries blis_avx2 and blis_avx512.
# BLIS's own dispatch goes by CPU model and misses newer ones, so only the kernels are built.

if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  set(RANKTWO_INSTRUCTION_SETS generic)
  return()
endif()

set(RANKTWO_INSTRUCTION_SETS generic avx2 avx512)
set(RANKTWO_FLAGS_avx2 -mavx2 -mfma)
set(RANKTWO_FLAGS_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl)

ranktwo_obtain(blis_source blis 1.3.4
               c125acd77ccf0184f476b6a599f9819727e19ed311904ed3281118a3d06082d9 blis/_src)

function(ranktwo_blis_kernel instruction_set file)
  set(target blis_${instruction_set})
  # Compiled as C++, so that no C compiler is needed.
  set(wrapper "${CMAKE_BINARY_DIR}/extern/${target}.cpp")
  file(CONFIGURE OUTPUT "${wrapper}" CONTENT "#include \"${blis_source}/kernels/${file}\"\n")
  add_library(${target} OBJECT "${wrapper}")
  target_include_directories(${target} SYSTEM PRIVATE "${blis_source}/include/linux-x86_64"
                                                      "${blis_source}/frame/include")
  target_compile_options(${target} PRIVATE ${RANKTWO_FLAGS_${instruction_set}} -O2 -w
                                           -fno-operator-names)
  ranktwo_host_only(${target})
endfunction()

ranktwo_blis_kernel(avx2 haswell/3/bli_gemm_haswell_asm_d6x8.c)
ranktwo_blis_kernel(avx512 skx/3/bli_dgemm_skx_asm_16x14.c)
