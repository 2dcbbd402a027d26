# The settings that every target shares, as the interface library ipia_flags.
if(CMAKE_CROSSCOMPILING)
  set(minimum_gcc_version 15) # the newest packaged cross compiler for aarch64
else()
  set(minimum_gcc_version 16)
endif()
if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_C_COMPILER_VERSION VERSION_LESS minimum_gcc_version)
  message(FATAL_ERROR "ipia needs GCC ${minimum_gcc_version} or later, and ${CMAKE_C_COMPILER} is "
                      "${CMAKE_C_COMPILER_VERSION}. Set CC and CXX, and delete the build directory.")
endif()

set(CMAKE_C_STANDARD 23)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_CXX_STANDARD 23)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CUDA_STANDARD 20) # the newest that nvcc 13.0 supports
set(CMAKE_CUDA_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_OPTIMIZE_DEPENDENCIES ON) # object libraries compile in parallel
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

if(CMAKE_C_BYTE_ORDER STREQUAL "BIG_ENDIAN" OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8)
  message(FATAL_ERROR "ipia needs a 64-bit little-endian processor")
endif()
find_package(OpenMP REQUIRED COMPONENTS C)
find_package(Threads REQUIRED)

add_library(ipia_flags INTERFACE)
target_include_directories(ipia_flags INTERFACE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(ipia_flags INTERFACE
  $<$<COMPILE_LANGUAGE:C>:_GNU_SOURCE> IPIA_VERSION="${PROJECT_VERSION}")

# The code uses neither errno from math functions nor floating-point traps. Disabling them lets loops
# vectorize.
set(host_flags -Wall -Wextra -Wshadow -Wno-missing-field-initializers
               -fno-math-errno -fno-trapping-math -fno-semantic-interposition)
set(c_flags -Wpedantic -Wconversion -Wno-sign-conversion -Wstrict-prototypes -Wmissing-prototypes)
if(IPIA_WERROR)
  list(APPEND host_flags -Werror)
endif()
if(IPIA_SANITIZE OR IPIA_FUZZ)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  set(is_test_target "$<STREQUAL:$<TARGET_PROPERTY:NAME>,ipia-tests>")
  target_compile_options(ipia_flags INTERFACE "$<$<NOT:${is_test_target}>:${sanitizers};-O1>")
  list(APPEND host_flags -fno-omit-frame-pointer -UNDEBUG) # enables assertions
  target_link_options(ipia_flags INTERFACE ${sanitizers})
endif()
if(IPIA_FUZZ)
  list(APPEND host_flags -fsanitize=fuzzer-no-link -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION)
endif()
target_compile_options(ipia_flags INTERFACE
  "$<$<COMPILE_LANGUAGE:C,CXX>:${host_flags}>" "$<$<COMPILE_LANGUAGE:C>:${c_flags}>")
