# A toolchain file: cross-builds for 64-bit ARM with the compiler and the libraries that
# scripts/test-arm installs into build/arm-toolchain.
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSTEM_PROCESSOR aarch64)
cmake_path(SET toolchain NORMALIZE ${CMAKE_CURRENT_LIST_DIR}/../build/arm-toolchain)
set(CMAKE_C_COMPILER ${toolchain}/bin/aarch64-conda-linux-gnu-gcc)

set(CMAKE_FIND_ROOT_PATH ${toolchain}/debian ${toolchain}/aarch64-conda-linux-gnu)
set(CMAKE_LIBRARY_PATH /usr/lib/aarch64-linux-gnu)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_INCLUDE ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PACKAGE ONLY)
