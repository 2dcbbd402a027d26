# The CPU back end. Its vector code is compiled once for each instruction set.
set(IPIA_PATH_SOURCES cpu/bricks.c cpu/loops.c cpu/operator.c cpu/sort.c cpu/table.c)
list(TRANSFORM IPIA_PATH_SOURCES PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set(IPIA_PATH_SOURCES ${IPIA_PATH_SOURCES} PARENT_SCOPE)

add_library(ipia_cpu STATIC cpu/dispatch.c cpu/memory.c cpu/schedule.c)
target_link_libraries(ipia_cpu PUBLIC ipia_flags OpenMP::OpenMP_C m)

# The shared kernels have the same source on every CPU path, and are slow to compile. A path that is
# built only for testing links to the portable path's kernels, and compiles its own operator.
function(add_cpu_path name label)
  set(sources ${IPIA_PATH_SOURCES})
  set(launch_alias "")
  if(name STREQUAL "imitated" OR (IPIA_SANITIZE AND NOT name STREQUAL "portable"))
    list(FILTER sources EXCLUDE REGEX "loops.c$")
    set(launch_alias cpu_launch_${name}=cpu_launch_portable)
  endif()
  add_library(ipia_cpu_${name} OBJECT ${sources})
  target_compile_definitions(ipia_cpu_${name} PRIVATE CPU_PATH=${name} CPU_PATH_LABEL="${label}" ${launch_alias})
  target_compile_options(ipia_cpu_${name} PRIVATE -ffp-contract=fast -Wno-psabi ${ARGN}
    $<$<C_COMPILER_ID:Clang>:-Wno-pass-failed>
    $<$<C_COMPILER_ID:GNU>:--param=max-unswitch-insns=400>) # unswitches loops on a kernel's arguments
  target_link_libraries(ipia_cpu_${name} PRIVATE ipia_flags OpenMP::OpenMP_C)
endfunction()

set(paths portable)
set(portable_settings portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND paths avx2 avx512)
  # GCC would clear a kernel's small arrays with `rep stos`, which has a high startup latency.
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2 -mpopcnt
    $<$<C_COMPILER_ID:GNU>:-mmemset-strategy=vector_loop:1024:noalign$<COMMA>libcall:-1:noalign>)
  set(avx2_settings AVX2 ${avx2_flags})
  set(avx512_settings AVX-512 ${avx2_flags} -mavx512f -mavx512vl -mavx512dq -mavx512bw)
endif()
if(IPIA_NATIVE)
  execute_process(COMMAND ${CMAKE_C_COMPILER} -march=native -dM -E -x c /dev/null
                  OUTPUT_VARIABLE native_macros)
  if(native_macros MATCHES "__AVX512BW__")
    set(paths avx512)
  elseif(native_macros MATCHES "__AVX2__")
    set(paths avx2)
  else()
    set(paths portable)
  endif()
  target_compile_definitions(ipia_cpu PRIVATE NATIVE_OPS=cpu_ops_${paths})
endif()
foreach(path IN LISTS paths)
  add_cpu_path(${path} ${${path}_settings})
  target_sources(ipia_cpu PRIVATE $<TARGET_OBJECTS:ipia_cpu_${path}>)
endforeach()

# The CUDA back end, as a module that is loaded only where there is a driver.
set(IPIA_CUDA_SOURCES cuda/backend.cu cuda/launch.cu cuda/operator.cu cuda/sort.cu cuda/sparse.cu)
list(TRANSFORM IPIA_CUDA_SOURCES PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/)
set(IPIA_CUDA_SOURCES ${IPIA_CUDA_SOURCES} PARENT_SCOPE)

if(IPIA_HAS_TOOLKIT AND NOT IPIA_SANITIZE AND NOT IPIA_FUZZ)
  add_library(ipia-cuda MODULE ${IPIA_CUDA_SOURCES})
  target_include_directories(ipia-cuda PRIVATE cuda)
  target_link_libraries(ipia-cuda PRIVATE ipia_flags ${CMAKE_DL_LIBS})
  target_link_options(ipia-cuda PRIVATE LINKER:--exclude-libs,ALL LINKER:--no-undefined
    -static-libstdc++ -static-libgcc)
  target_compile_options(ipia-cuda PRIVATE --threads=0 -Xcompiler=-Wall,-Wextra
    "$<$<BOOL:${IPIA_WERROR}>:--Werror=all-warnings;-Xptxas=--warning-as-error>")
  set(spill_free_sources ${IPIA_CUDA_SOURCES})
  list(FILTER spill_free_sources EXCLUDE REGEX "/sort.cu$") # CUB's radix sort spills 8 bytes on Blackwell
  set_source_files_properties(${spill_free_sources} PROPERTIES COMPILE_OPTIONS -Xptxas=--warn-on-spills)
  set_target_properties(ipia-cuda PROPERTIES
    CUDA_RUNTIME_LIBRARY Static CUDA_VISIBILITY_PRESET hidden
    BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH ${CUDAToolkit_LIBRARY_DIR}) # for cuSPARSE
endif()
