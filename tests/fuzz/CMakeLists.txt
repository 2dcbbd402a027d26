foreach(reader ply pcd las ptx obj off columns)
  add_executable(fuzz-${reader} target.c)
  target_link_libraries(fuzz-${reader} PRIVATE ipia_host ipia_loader)
  target_link_options(fuzz-${reader} PRIVATE -fsanitize=fuzzer)
  if(NOT reader STREQUAL "columns") # which takes whatever no other reader does
    target_compile_definitions(fuzz-${reader} PRIVATE FUZZ_MATCHES=looks_like_${reader})
  endif()
endforeach()
