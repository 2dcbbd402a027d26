cmake_minimum_required(VERSION 4.4)
project(ipia VERSION 1.0.0 LANGUAGES C
        DESCRIPTION "Point clouds to triangle meshes, on CUDA or the CPU")

option(IPIA_CUDA "Build the CUDA module, if the toolkit is found" ON)
option(IPIA_MPI "Build the command ipia-mpi, if MPI is found" ON)
option(IPIA_NATIVE "Build only the vector path and the GPU code that this machine runs" OFF)
option(IPIA_TESTS "Offer the targets `ipia-tests` and `ipia-emulated`" ${PROJECT_IS_TOP_LEVEL})
option(IPIA_WERROR "Treat warnings as errors" OFF)
option(IPIA_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(IPIA_FUZZ "Build the libFuzzer targets; needs clang" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/Flags.cmake)
include(cmake/Toolkit.cmake)

find_package(EXPAT REQUIRED)
find_package(ZLIB REQUIRED)
find_path(ZSTD_INCLUDE_DIR zstd.h REQUIRED)
find_library(ZSTD_LIBRARY zstd REQUIRED)
find_path(JANSSON_INCLUDE_DIR jansson.h REQUIRED)
find_library(JANSSON_LIBRARY jansson REQUIRED)
find_path(PROJ_INCLUDE_DIR proj_experimental.h REQUIRED) # the library is loaded on demand
if(IPIA_MPI AND NOT SKBUILD)
  find_package(MPI COMPONENTS C)
endif()

add_subdirectory(kernels)
add_subdirectory(host)
if(IPIA_TESTS AND NOT IPIA_NATIVE) # the tests compare all vector paths
  enable_testing()
  add_subdirectory(tests)
endif()
include(cmake/Install.cmake)
