# A project of its own, which uses an installed ipia.
cmake_minimum_required(VERSION 4.4)
project(reconstruct C)
find_package(ipia 1 REQUIRED)
add_executable(reconstruct reconstruct.c)
target_link_libraries(reconstruct PRIVATE ipia::ipia)
