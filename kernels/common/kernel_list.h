/* Every kernel that both back ends compile.
 *
 * A kernel is a function `name(const name_args *, size_t item)`, and its items are independent.
 *   EACH(name, batch)   a general kernel; `batch` items are enough work to justify a CPU thread
 *   LANES(name)         branch-free arithmetic on element i of some arrays; a CPU vectorizes it
 *   SUM(name)           like LANES, but returns a float; the sum, in a fixed order, goes to `total`
 *   BRICKS(name, size)  launched over coefficients, `size` per item; a CPU has a per-brick version
 *   WARPS(name, batch)  like EACH, but a GPU runs each item on a full warp: see base/warp.h
 *   PACKS(name, size)   takes the item range `first`, `count`: `size` items on a CPU, one on a GPU
 */
#ifndef IPIA_KERNELS_COMMON_KERNEL_LIST_H
#define IPIA_KERNELS_COMMON_KERNEL_LIST_H

#define KERNEL_LIST(EACH, LANES, SUM, BRICKS, WARPS, PACKS)                                        \
    EACH(flag_importable_points, 8192)                                                             \
    EACH(import_points, 8192)                                                                      \
    EACH(pack_rows, 8192)                                                                          \
    WARPS(summarize_ranges, 64)                                                                    \
    EACH(count_outlier_neighbors, 8192)                                                            \
    PACKS(flag_duplicate_points, WORD_BATCH_SIZE)                                                  \
    EACH(classify_input_points, 8192)                                                              \
    LANES(quantize_points)                                                                         \
    EACH(pack_view_directions, 4096)                                                               \
    EACH(quantize_paper_rows, 4096)                                                                \
    LANES(pack_colors)                                                                             \
    EACH(pack_label_keys, 8192)                                                                    \
    WARPS(estimate_local_statistics, 8)                                                            \
    WARPS(compute_surfel_shapes, 64)                                                               \
    WARPS(render_views, 3)                                                                         \
    WARPS(score_candidate_views, 1024)                                                             \
    EACH(build_view_field, 1024)                                                                   \
    EACH(compute_view_scores, 8192)                                                                \
    EACH(record_ranges, 4096)                                                                      \
    EACH(carve_coefficients, 64)                                                                   \
    PACKS(carve_vertices, WORD_BATCH_SIZE)                                                         \
    EACH(merge_points, 1)                                                                          \
    EACH(merge_samples, 1)                                                                         \
    EACH(convert_rows_to_samples, 4096)                                                            \
    PACKS(count_bricks, 8192)                                                                      \
    EACH(initialize_index, 16)                                                                     \
    EACH(build_brick_index, 4)                                                                     \
    EACH(find_finest_representatives, 1024)                                                        \
    EACH(fit_tangents, 1)                                                                          \
    EACH(flag_group_starts, 8192)                                                                  \
    EACH(build_sign_graph, 2048)                                                                   \
    EACH(find_cluster_roots, 4096)                                                                 \
    EACH(accumulate_cluster_edges, 2048)                                                           \
    EACH(compact_cluster_edges, 2048)                                                              \
    EACH(relabel_samples, 8192)                                                                    \
    EACH(sum_cluster_moments, 1)                                                                   \
    EACH(count_cluster_edges, 8192)                                                                \
    EACH(pack_cluster_edges, 8192)                                                                 \
    EACH(compute_sign_scores, 8192)                                                                \
    EACH(flag_wedge_samples, 8192)                                                                 \
    EACH(propagate_wedge_scores, 16384)                                                            \
    EACH(apply_normal_signs, 2048)                                                                 \
    EACH(flag_non_grazing, 8192)                                                                   \
    EACH(flag_clamped_returns, 8192)                                                               \
    EACH(flag_inliers, 8192)                                                                       \
    EACH(compact_samples, 8192)                                                                    \
    EACH(rasterize_heights, 8192)                                                                  \
    LANES(filter_heights)                                                                          \
    EACH(flag_envelope_samples, 2048)                                                              \
    EACH(compact_envelope_samples, 8192)                                                           \
    EACH(generate_wall_samples, 1024)                                                              \
    PACKS(insert_synthetic_samples, WORD_BATCH_SIZE)                                               \
    EACH(insert_measured_samples, 8192)                                                            \
    SUM(sum_point_counts)                                                                          \
    EACH(compute_threshold_masks, 4096)                                                            \
    EACH(classify_children, 64)                                                                    \
    WARPS(classify_refinement, 32)                                                                 \
    EACH(finalize_refinement, 512)                                                                 \
    EACH(select_stored_children, 256)                                                              \
    EACH(create_children, 64)                                                                      \
    EACH(link_bricks, 256)                                                                         \
    BRICKS(subdivide_spline, 4)                                                                    \
    BRICKS(sample_cell_corners, 4)                                                                 \
    EACH(apply_bound_to_corners, 256)                                                              \
    EACH(evaluate_spline_points, 256)                                                              \
    LANES(fill_values)                                                                             \
    EACH(compute_sample_priors, 128)                                                               \
    LANES(compute_unweighted_rows)                                                                 \
    EACH(find_max_column_sum, 16384)                                                               \
    LANES(set_global_step_size)                                                                    \
    SUM(initialize_pcg)                                                                            \
    LANES(update_pcg_direction)                                                                    \
    SUM(sum_pcg_curvature)                                                                         \
    SUM(update_pcg_solution)                                                                       \
    BRICKS(smooth_coefficients, 1)                                                                 \
    EACH(compute_density_rows, 4096)                                                               \
    LANES(update_support)                                                                          \
    BRICKS(subdivide_colors, 1)                                                                    \
    EACH(compute_color_residuals, 256)                                                             \
    LANES(update_color_channel)                                                                    \
    EACH(count_unsupported_edges, 512)                                                             \
    EACH(reconcile_signs, 1024)                                                                    \
    EACH(count_mesh_elements, 256)                                                                 \
    EACH(emit_vertices, 256)                                                                       \
    EACH(emit_triangles, 128)                                                                      \
    WARPS(compute_snap_keys, 256)                                                                  \
    EACH(find_snap_targets, 8192)                                                                  \
    EACH(select_snap_leaders, 16384)                                                               \
    PACKS(build_snap_links, WORD_BATCH_SIZE)                                                       \
    EACH(validate_snap_clusters, 1024)                                                             \
    EACH(update_snap_leaders, 16384)                                                               \
    WARPS(count_snapped_mesh, 256)                                                                 \
    WARPS(emit_snapped_mesh, 256)                                                                  \
    WARPS(init_relocation, 256)                                                                    \
    WARPS(detect_creases, 64)                                                                      \
    PACKS(flag_sliver_vertices, VECTOR_LANES)                                                      \
    EACH(build_vertex_stars, 8192)                                                                 \
    EACH(relocate_movable_vertices, 1024)                                                          \
    EACH(undo_folds, 2048)                                                                         \
    EACH(apply_displacements, 8192)                                                                \
    LANES(init_component_labels)                                                                   \
    PACKS(merge_components, WORD_BATCH_SIZE)                                                       \
    EACH(flatten_component_labels, 8192)                                                           \
    EACH(count_component_points, 4)                                                                \
    EACH(sum_component_points, 16384)                                                              \
    EACH(flag_kept_components, 8192)                                                               \
    EACH(evaluate_vertex_values, 4096)                                                             \
    WARPS(compute_vertex_coverage, 128)                                                            \
    EACH(compute_vertex_density, 256)                                                              \
    EACH(compute_component_bounds, 8192)                                                           \
    EACH(mark_enclosed_holes, 8192)                                                                \
    EACH(fill_holes, 8192)                                                                         \
    EACH(count_uncovered_vertices, 8192)                                                           \
    EACH(close_gaps, 8192)                                                                         \
    EACH(count_trimmed_mesh, 8192)                                                                 \
    EACH(emit_kept_vertices, 8192)                                                                 \
    EACH(emit_cut_vertices, 8192)                                                                  \
    EACH(emit_trimmed_triangles, 8192)                                                             \
    EACH(compute_vertex_positions, 4096)                                                           \
    EACH(compute_vertex_normals, 1024)                                                             \
    EACH(compute_vertex_colors, 1024)                                                              \
    EACH(compute_vertex_confidence, 4096)                                                          \
    WARPS(sum_area_and_volume, 8)                                                                  \
    EACH(import_mesh_vertices, 8192)                                                               \
    EACH(pin_vertices, 8192)                                                                       \
    EACH(compute_vertex_keys, 8192)                                                                \
    EACH(reorder_vertices, 4096)                                                                   \
    EACH(compact_faces, 8192)                                                                      \
    EACH(build_corner_lists, 8192)                                                                 \
    EACH(init_quadrics, 2048)                                                                      \
    EACH(count_component_faces, 8192)                                                              \
    EACH(drop_component_faces, 8192)                                                               \
    EACH(drop_component_vertices, 8192)                                                            \
    EACH(compute_bvh_keys, 8192)                                                                   \
    EACH(build_bvh_level, 8192)                                                                    \
    EACH(compute_live_face_boxes, 8192)                                                            \
    EACH(flag_excluded_points, 8192)                                                               \
    EACH(extend_support_to_crop, 4096)                                                             \
    EACH(classify_crop_faces, 4096)                                                                \
    EACH(quantize_query_points, 8192)                                                              \
    EACH(compute_mesh_distances, 32)                                                               \
    EACH(sign_distances, 512)                                                                      \
    EACH(count_enclosed_faces, 512)                                                                \
    EACH(flag_source_points, 8192)                                                                 \
    EACH(gather_source_points, 8192)                                                               \
    EACH(transfer_point_attributes, 32)                                                            \
    EACH(rasterize_face_heights, 1024)                                                             \
    EACH(interpolate_boundary, 64)                                                                 \
    EACH(sum_block_volumes, 16)                                                                    \
    EACH(scale_points, 8192)                                                                       \
    EACH(compute_face_boxes, 8192)                                                                 \
    EACH(measure_thin_walls, 1024)                                                                 \
    EACH(limit_wall_errors, 8192)                                                                  \
    EACH(copy_checkpoint_vertices, 4096)                                                           \
    EACH(copy_checkpoint_faces, 8192)                                                              \
    EACH(find_intersections, 1024)                                                                 \
    EACH(freeze_intersecting_vertices, 8192)                                                       \
    EACH(compute_edge_costs, 1)                                                                    \
    EACH(collapse_edges, 1)                                                                        \
    EACH(export_mesh_vertices, 4096)                                                               \
    EACH(measure_deviation, 2048)                                                                  \
    EACH(bin_texture_faces, 256)                                                                   \
    EACH(splat_colors, 2048)                                                                       \
    EACH(compute_page_bounds, 64)                                                                  \
    EACH(compact_owned_bricks, 2048)                                                               \
    EACH(locate_stored_bricks, 512)                                                                \
    EACH(restrict_children_to_tile, 512)                                                           \
    EACH(copy_stored_coefficients, 2048)                                                           \
    EACH(extract_halo_edges, 4096)                                                                 \
    EACH(label_halo_edges, 8192)                                                                   \
    EACH(count_owned_triangles, 256)                                                               \
    EACH(classify_seam_vertices, 16384)                                                            \
    EACH(compact_owned_vertices, 8192)                                                             \
    EACH(compact_owned_triangles, 256)                                                             \
    EACH(compute_component_codes, 8192)                                                            \
    EACH(select_submesh_vertices, 16384)                                                           \
    EACH(interpolate_vertex_column, 8192)

#define KERNEL_ID(name) KERNEL_##name,
#define KERNEL_ID_EACH(name, batch) KERNEL_ID(name)

typedef enum kernel_id {
    KERNEL_LIST(KERNEL_ID_EACH, KERNEL_ID, KERNEL_ID, KERNEL_ID_EACH, KERNEL_ID_EACH,
                KERNEL_ID_EACH) KERNEL_COUNT
} kernel_id;

#endif
