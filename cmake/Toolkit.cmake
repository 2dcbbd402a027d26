# Finds the CUDA toolkit. IPIA_HAS_TOOLKIT is ON if the CUDA module and its emulation are built.
set(IPIA_HAS_TOOLKIT OFF)
if(NOT IPIA_CUDA)
  return()
endif()
if(IPIA_NATIVE AND NOT EXISTS /dev/nvidiactl AND NOT EXISTS /dev/dxg) # /dev/dxg is the GPU under WSL
  message(STATUS "No NVIDIA GPU on this machine: building the CPU back end only")
  return()
endif()

# NVIDIA's installers do not add the toolkit to PATH.
find_program(CMAKE_CUDA_COMPILER NAMES $ENV{CUDACXX} nvcc HINTS ENV CUDA_PATH
             PATHS /usr/local/cuda PATH_SUFFIXES bin)
if(NOT CMAKE_CUDA_COMPILER)
  message(STATUS "No CUDA toolkit found: building the CPU back end only")
  return()
endif()

# nvcc 13.0 rejects GCC 16, so the .cu files use a separate host compiler.
find_program(CMAKE_CUDA_HOST_COMPILER NAMES $ENV{CUDAHOSTCXX} g++-15 g++-14 g++-13 g++-12)
if(NOT CMAKE_CUDA_HOST_COMPILER)
  message(FATAL_ERROR "nvcc needs g++ 12 to 15 as its host compiler. Install one and set "
                      "CUDAHOSTCXX, or build for the CPU only with -DIPIA_CUDA=OFF.")
endif()

if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
  if(IPIA_NATIVE)
    set(CMAKE_CUDA_ARCHITECTURES native)
  else()
    # Machine code for every generation that this nvcc supports, and PTX of the newest for later ones.
    # Old PTX on a new GPU is not safe: CUB's scans can then start too early (CCCL 3.3.0 to 3.3.3).
    execute_process(COMMAND ${CMAKE_CUDA_COMPILER} --list-gpu-code OUTPUT_VARIABLE supported_codes)
    foreach(generation 75 80 90 100 110 120)
      if(supported_codes MATCHES "sm_${generation}\n")
        list(APPEND CMAKE_CUDA_ARCHITECTURES ${generation}-real)
        set(newest_generation ${generation})
      endif()
    endforeach()
    list(APPEND CMAKE_CUDA_ARCHITECTURES ${newest_generation}-virtual)
  endif()
endif()
enable_language(CXX)
enable_language(CUDA)
find_package(CUDAToolkit 12.0)
if(TARGET CUDA::cusparse)
  set(IPIA_HAS_TOOLKIT ON)
else()
  message(STATUS "No CUDA toolkit of version 12.0 or later with cuSPARSE: building the CPU back end only")
endif()
