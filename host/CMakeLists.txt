# One object library for each layer. A layer includes only those below it: see .ci/layers.
# ipia_host is all of them but the search for the CUDA module, which emulated builds replace.
add_library(ipia_host INTERFACE)
function(add_layer name)
  list(TRANSFORM ARGN PREPEND ${name}/)
  add_library(ipia_${name} OBJECT ${ARGN})
  target_link_libraries(ipia_${name} PRIVATE ipia_flags OpenMP::OpenMP_C)
  target_sources(ipia_host INTERFACE $<TARGET_OBJECTS:ipia_${name}>)
endfunction()

add_layer(base
  json.c paths.c sort.c status.c system_limits.c temporary_file.c text.c thread_count.c)
add_layer(model
  attributes.c cloud.c crs_text.c mesh.c options.c packed_mesh.c report.c shells.c
  crs/geotiff.c crs/library.c crs/parse.c crs/projection.c crs/systems.c)
add_layer(device
  context.c device.c ground_coordinates.c job.c mesh_arrays.c pool.c resident.c storage.c tensor.c)
add_layer(io
  file/atomic_output.c file/directories.c file/input_file.c
  import/face_sampling.c import/import_session.c import/mesh_file.c import/read.c
  import/trajectory.c import/trajectory_file.c import/triangulation.c
  import/crop/crop_region.c import/crop/edge_bvh.c import/crop/reproject.c import/crop/ring.c
  import/poses/frame_names.c import/poses/frame_view.c import/poses/pose_check.c
  import/poses/pose_columns.c import/poses/pose_file.c import/poses/pose_matching.c
  import/poses/poses.c import/poses/rigid.c import/poses/unposed.c
  preview/cameras.c preview/render.c
  readers/geojson.c readers/las.c readers/lzf.c readers/obj.c readers/off.c readers/pcd.c
  readers/ply.c readers/ptx.c readers/raw_floats.c readers/records.c readers/splats.c readers/spz.c
  readers/stl.c
  readers/e57/e57.c readers/e57/invalid_colors.c readers/e57/pages.c readers/e57/streams.c
  readers/e57/xml_section.c
  readers/laz/coder.c readers/laz/layered.c readers/laz/laz.c readers/laz/pointwise.c
  readers/laz/times.c
  text/cells.c text/column_inference.c text/column_roles.c text/columns.c text/decimal.c
  text/encoding.c text/header.c text/numbers.c text/rows.c text/table.c
  writers/curves.c writers/glb.c writers/mesh_source.c writers/obj.c writers/ply.c writers/png.c
  writers/stl.c writers/write.c)
add_layer(storage
  budget.c fetch.c tables.c work_files.c)
add_layer(algorithms
  contour/components.c contour/creases.c contour/cube_cases.c contour/curves.c
  contour/extract_mesh.c contour/marching_cubes.c contour/support.c
  crop/cut_face.c
  filter/cloud_checks.c filter/point_filter.c
  fit/channels.c fit/convex_bound.c fit/evaluate.c fit/fit.c fit/fit_input.c fit/level.c
  fit/parameters.c fit/pits.c fit/solver.c
  measure/area_volume.c measure/base_surface.c measure/distances.c measure/height_map.c
  measure/solids.c
  normals/clusters.c normals/disagreement.c normals/normal_statistics.c normals/normals.c
  normals/patch_signs.c normals/patches.c
  sampling/depth_quantization.c sampling/domain.c sampling/host_samples.c sampling/points.c
  sampling/probe_statistics.c sampling/samples.c
  simplify/checkpoint.c simplify/simplifier.c
  spatial/bvh.c
  terrain/envelope.c
  texture/bake.c texture/charts.c texture/footprint.c
  viewpoints/features.c viewpoints/proxy.c viewpoints/search.c viewpoints/selection.c
  viewpoints/up_direction.c)
add_layer(pipeline
  memory_store.c pipeline.c
  stages/bake_texture.c stages/clamped_returns.c stages/convex_bound.c stages/count_components.c
  stages/crop.c stages/estimate_statistics.c stages/filter_points.c stages/fit_levels.c
  stages/grazing_samples.c stages/holdout_check.c stages/list_sensors.c stages/orient_normals.c
  stages/outliers.c stages/paper_rows.c stages/range_images.c stages/restore_coordinates.c
  stages/review_mesh.c stages/select_points.c stages/simplify.c stages/terrain.c
  stages/transfer_attributes.c stages/viewpoints.c stages/volumes.c
  tiled/disk_store.c tiled/fit.c tiled/input_batches.c tiled/levels.c tiled/normals.c tiled/output.c
  tiled/passes.c tiled/points.c tiled/regions.c tiled/seams.c tiled/submesh_pass.c tiled/submeshes.c
  tiled/surface.c tiled/trim.c)
add_layer(api
  callbacks.c clouds.c compare.c deviation_image.c files.c meshes.c outputs.c queries.c
  reconstruct.c)

target_include_directories(ipia_base SYSTEM PRIVATE ${JANSSON_INCLUDE_DIR})
target_include_directories(ipia_model SYSTEM PRIVATE ${PROJ_INCLUDE_DIR} ${JANSSON_INCLUDE_DIR})
target_include_directories(ipia_io SYSTEM PRIVATE ${ZSTD_INCLUDE_DIR} ${JANSSON_INCLUDE_DIR})
target_link_libraries(ipia_io PRIVATE EXPAT::EXPAT ZLIB::ZLIB)
target_link_libraries(ipia_host INTERFACE ipia_cpu Threads::Threads ${CMAKE_DL_LIBS}
  EXPAT::EXPAT ZLIB::ZLIB ${ZSTD_LIBRARY} ${JANSSON_LIBRARY})
if(IPIA_SANITIZE) # PROJ throws, and AddressSanitizer looks for __cxa_throw only at start-up
  target_link_libraries(ipia_host INTERFACE -Wl,--push-state,--no-as-needed,-lstdc++,--pop-state)
endif()

add_library(ipia_loader OBJECT device/cuda_module.c)
file(RELATIVE_PATH module_from_program
     ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/ipia)
target_compile_definitions(ipia_loader PRIVATE IPIA_MODULE_FROM_PROGRAM="${module_from_program}")
target_link_libraries(ipia_loader PUBLIC ipia_flags ${CMAKE_DL_LIBS})

add_library(ipia_library SHARED)
add_library(ipia::ipia ALIAS ipia_library)
set_target_properties(ipia_library PROPERTIES OUTPUT_NAME ipia EXPORT_NAME ipia)
target_link_libraries(ipia_library PRIVATE ipia_host ipia_loader)
target_include_directories(ipia_library INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_options(ipia_library PRIVATE
  LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map)
if(NOT SKBUILD) # a wheel cannot hold symbolic links
  set_target_properties(ipia_library PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
endif()

# The command holds its own copy of the library, so it runs from anywhere.
add_library(ipia_cli OBJECT
  cli/arguments.c cli/batch.c cli/command.c cli/compare.c cli/fit.c cli/help.c cli/info.c cli/poisson.c cli/selftest.c
  cli/suggest.c cli/terminal.c cli/trace.c cli/warm_up.c)
target_include_directories(ipia_cli SYSTEM PUBLIC ${JANSSON_INCLUDE_DIR})
target_link_libraries(ipia_cli PRIVATE ipia_flags)
add_executable(ipia cli/main.c)
target_link_libraries(ipia PRIVATE ipia_cli ipia_host ipia_loader)

add_executable(ipia-poisson cli/main_poisson.c)
target_link_libraries(ipia-poisson PRIVATE ipia_cli ipia_host ipia_loader)

if(MPI_C_FOUND)
  add_executable(ipia-mpi cli/main_mpi.c)
  target_link_libraries(ipia-mpi PRIVATE ipia_cli ipia_host ipia_loader MPI::MPI_C)
endif()

# For `python -m bench sides`.
add_executable(ipia-hypotheses EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/bench/sides/hypotheses.c)
set_target_properties(ipia-hypotheses PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_link_libraries(ipia-hypotheses PRIVATE ipia_host ipia_loader)
