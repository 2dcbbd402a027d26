# The install and packaging rules. All installed paths are relative, so the result is relocatable.
if(SKBUILD) # the Python package keeps all these files beside its modules
  install(TARGETS ipia ipia-poisson ipia_library DESTINATION ipia)
  if(TARGET ipia-cuda)
    install(TARGETS ipia-cuda DESTINATION ipia)
  endif()
  if(IPIA_NOTICES) # the directory of licenses for the libraries that scripts/wheel links in
    install(DIRECTORY ${IPIA_NOTICES}/ DESTINATION ipia/notices)
  endif()
  return()
endif()

install(TARGETS ipia ipia-poisson)
if(TARGET ipia-mpi)
  install(TARGETS ipia-mpi)
endif()
install(TARGETS ipia_library EXPORT ipia INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
if(TARGET ipia-cuda)
  install(TARGETS ipia-cuda DESTINATION ${CMAKE_INSTALL_LIBDIR}/ipia)
endif()
install(FILES include/ipia.h TYPE INCLUDE)
install(FILES docs/ipia.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES README.md CHANGELOG.md LICENSE TYPE DOC)
install(DIRECTORY docs examples TYPE DOC PATTERN ipia.1 EXCLUDE)

include(CMakePackageConfigHelpers)
set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/ipia)
write_basic_package_version_file(ipia-config-version.cmake COMPATIBILITY SameMajorVersion)
install(EXPORT ipia NAMESPACE ipia:: FILE ipia-config.cmake DESTINATION ${package_directory})
install(FILES ${PROJECT_BINARY_DIR}/ipia-config-version.cmake DESTINATION ${package_directory})

file(RELATIVE_PATH include_from_library ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/ipia.pc.in ipia.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/ipia.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(IPIA_NATIVE) # no packages, since a native build may not run on another machine
  file(REMOVE ${PROJECT_BINARY_DIR}/CPackConfig.cmake)
elseif(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ DEB)
  set(CPACK_PACKAGE_CONTACT "The ipia project" CACHE STRING "The .deb's maintainer")
  set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION graphics)
  set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libcusparse.so.12 | libcusparse12, openmpi-bin") # for a GPU, and ipia-mpi
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libc6, libexpat1, libgomp1, libjansson4, libproj25, libzstd1, zlib1g")
  include(CPack)
endif()
