# The real CUDA source, compiled as C++ against the mocks in this directory.
set_source_files_properties(${IPIA_CUDA_SOURCES} PROPERTIES LANGUAGE CXX)

# Defines the objects ipia_emulation${variant}, the command ${program}, and emulation-faults${variant}.
# The other arguments are flags for the kernels.
function(add_emulation variant program)
  set(objects ipia_emulation${variant})
  add_library(${objects} OBJECT EXCLUDE_FROM_ALL memory.c queue.c runtime.c sparse.c ${IPIA_CUDA_SOURCES})
  add_executable(${program} EXCLUDE_FROM_ALL loader.c ${PROJECT_SOURCE_DIR}/host/cli/main.c)
  add_executable(emulation-faults${variant} EXCLUDE_FROM_ALL faults.cpp memory.c queue.c runtime.c)
  foreach(target ${objects} emulation-faults${variant})
    target_include_directories(${target} PRIVATE .)
    target_include_directories(${target} SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
    target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:${ARGN}>")
    target_link_libraries(${target} PUBLIC ipia_flags Threads::Threads)
  endforeach()
  target_compile_definitions(${objects} INTERFACE IPIA_EMULATED PRIVATE $<$<COMPILE_LANGUAGE:CXX>:GPU_THREAD>)
  target_link_libraries(${objects} PUBLIC CUDA::cusparse)
  # Hidden, so that a real module in the same process finds the real cuSPARSE.
  set_target_properties(${objects} PROPERTIES C_VISIBILITY_PRESET hidden
    CXX_STANDARD ${CMAKE_CUDA_STANDARD})
  target_link_libraries(${program} PRIVATE ipia_cli ipia_host ${objects})
endfunction()

add_emulation("" ipia-emulated -O2)
add_custom_target(emulations DEPENDS ipia-emulated emulation-faults)

if(TARGET ipia-mpi)
  add_executable(ipia-mpi-emulated EXCLUDE_FROM_ALL loader.c ${PROJECT_SOURCE_DIR}/host/cli/main_mpi.c)
  target_link_libraries(ipia-mpi-emulated PRIVATE ipia_cli ipia_host ipia_emulation MPI::MPI_C)
  add_dependencies(emulations ipia-mpi-emulated)
endif()

if(NOT IPIA_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  add_emulation(-races ipia-races -O1 -fsanitize=thread)
  foreach(target ipia-races emulation-faults-races)
    target_link_options(${target} PRIVATE -fsanitize=thread)
  endforeach()
  add_dependencies(emulations ipia-races emulation-faults-races)
endif()
