# Nothing here is part of the default build. The target `ipia-tests` builds all that CTest runs.
if(IPIA_FUZZ)
  add_subdirectory(fuzz)
  return()
endif()
if(IPIA_HAS_TOOLKIT)
  add_subdirectory(emulation)
endif()

include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(GTest QUIET)
endif()
if(NOT GTest_FOUND)
  message(STATUS "No C++ compiler or no GoogleTest: the target ipia-tests is not available")
  return()
endif()

set(optimized_support
  support/clouds.cpp support/distances.cpp support/meshes.cpp support/reference.cpp
  support/scanner.cpp)
set(interface_tests support/backends.cpp support/files.cpp
  api_test.cpp batch_command_test.cpp command_test.cpp crop_measure_test.cpp large_command_test.cpp
  limits_test.cpp memory_test.cpp overwriting_test.cpp reading_test.cpp resident_test.cpp
  writing_test.cpp)
set(algorithm_tests support/grids.cpp
  batched_reading_test.cpp boundaries_test.cpp creases_test.cpp cubes_test.cpp input_repair_test.cpp
  kernels_test.cpp ordinary_scans_test.cpp orientation_test.cpp paper_test.cpp scenes_test.cpp
  shapes_test.cpp simplify_test.cpp solids_test.cpp solver_test.cpp tiles_test.cpp)
add_executable(ipia-tests EXCLUDE_FROM_ALL
  support/allocations.c ${optimized_support} ${interface_tests} ${algorithm_tests})
target_compile_definitions(ipia-tests PRIVATE
  GTEST_DONT_DEFINE_FAIL=1 IPIA_SOURCE="${PROJECT_SOURCE_DIR}" IPIA_BUILD="${PROJECT_BINARY_DIR}")
target_compile_definitions(ipia-tests PRIVATE $<$<BOOL:${IPIA_SANITIZE}>:IPIA_SANITIZED>)
target_link_libraries(ipia-tests PRIVATE ipia_host ipia_loader GTest::gtest_main)
foreach(function malloc calloc realloc strdup posix_memalign free pool_allocate)
  target_link_options(ipia-tests PRIVATE LINKER:--wrap=${function})
endforeach()
add_dependencies(ipia-tests ipia ipia-poisson)
if(TARGET ipia-mpi AND MPIEXEC_EXECUTABLE)
  target_compile_definitions(ipia-tests PRIVATE IPIA_MPIEXEC="${MPIEXEC_EXECUTABLE}")
  add_dependencies(ipia-tests ipia-mpi)
endif()

# The test sources take longer to optimize or instrument than to run.
target_compile_options(ipia-tests PRIVATE -O0)
set_source_files_properties(support/allocations.c ${optimized_support} PROPERTIES COMPILE_OPTIONS -O1)

# Parsing and instantiating the headers takes most of the time, so the tests compile in two units.
set_target_properties(ipia-tests PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${interface_tests} PROPERTIES UNITY_GROUP interface)
set_source_files_properties(${algorithm_tests} PROPERTIES UNITY_GROUP algorithm)

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_cpu_path(imitated "imitated AVX-512" -O1 -mavx2 -DIMITATED_AVX512)
  set_target_properties(ipia_cpu_imitated PROPERTIES EXCLUDE_FROM_ALL ON)
  target_include_directories(ipia_cpu_imitated PRIVATE avx512)
  target_link_libraries(ipia-tests PRIVATE ipia_cpu_imitated)
endif()
if(IPIA_HAS_TOOLKIT)
  target_link_libraries(ipia-tests PRIVATE ipia_emulation)
  add_dependencies(ipia-tests emulations)
endif()
if(TARGET ipia-cuda)
  add_dependencies(ipia-tests ipia-cuda)
endif()

# A test or variant whose name ends in Slow has the label `slow`, which the sanitized run excludes.
include(GoogleTest)
set(slow_tests "*Slow:*Slow/*")
set(discovery DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)
gtest_discover_tests(ipia-tests ${discovery} TEST_FILTER "-${slow_tests}" PROPERTIES LABELS fast)
gtest_discover_tests(ipia-tests ${discovery} TEST_FILTER "${slow_tests}" PROPERTIES LABELS slow)
