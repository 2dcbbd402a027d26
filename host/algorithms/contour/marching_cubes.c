/* The launches of marching cubes and of vertex snapping. Each counts its output, computes a prefix
 * sum, and writes the output. */
#include "host/algorithms/contour/cube_cases.h"
#include "host/algorithms/contour/surface.h"
#include "kernels/common/contour/snap.h"

enum { SNAP_ROUNDS = 3 };

octree build_octree(const grid_level *levels, const pyramid *samples, int coarsest, int finest)
{
    octree tree = {.finest_depth = finest};
    for (int depth = finest; depth >= coarsest; depth--) {
        const grid_level *level = &levels[depth];
        tree.levels[depth] = (octree_level){.grid = level->grid,
                                            .children = level->children,
                                            .samples = samples->levels[depth].samples,
                                            .first_brick = tree.brick_count};
        tree.brick_count += level->grid.count;
    }
    return tree;
}

isosurface march_cubes(device *dev, const octree *tree, const float *values)
{
    const size_t count = tree->brick_count;
    marching_cubes_args args = {.octree = *tree, .corner_values = values};
    args.cases = device_map_input(dev, get_cube_cases(), 256 * sizeof(cube_case));
    args.negative = create_threshold_masks(dev, &(grid){.count = tree->brick_count}, values, 0);
    args.signs = DEVICE_ALLOCATE(dev, corner_signs, count);
    args.crossings = DEVICE_ALLOCATE(dev, edge_crossings, count);
    args.offsets = device_allocate_counts(dev, 2 * count);
    LAUNCH_ARGS(dev, reconcile_signs, count, &args);
    device_free(dev, args.negative);
    args.negative = NULL;
    LAUNCH_ARGS(dev, count_mesh_elements, count, &args);
    uint32_t totals[2];
    device_scan_arrays(dev, args.offsets, count, 2, totals);

    isosurface untrimmed = {
        .octree = *tree, .vertex_count = totals[0], .triangle_count = totals[1]};
    untrimmed.vertices = args.vertices = DEVICE_ALLOCATE(dev, cell_vertex, untrimmed.vertex_count);
    LAUNCH_ARGS(dev, emit_vertices, count, &args);
    device_free(dev, values);
    untrimmed.triangles = args.triangles = DEVICE_ALLOCATE(dev, triangle, untrimmed.triangle_count);
    untrimmed.point_counts = args.point_counts =
        DEVICE_ALLOCATE_ZEROS(dev, uint32_t, untrimmed.vertex_count);
    LAUNCH_ARGS(dev, emit_triangles, count, &args);

    device_free(dev, args.cases);
    device_free(dev, args.signs);
    device_free(dev, args.crossings);
    untrimmed.offsets = args.offsets;
    return untrimmed;
}

isosurface snap_vertices(device *dev, isosurface untrimmed)
{
    const uint32_t count = untrimmed.vertex_count, brick_count = untrimmed.octree.brick_count;
    snap_args args = {.octree = untrimmed.octree,
                      .vertices = untrimmed.vertices,
                      .triangles = untrimmed.triangles,
                      .offsets = untrimmed.offsets,
                      .point_counts = untrimmed.point_counts,
                      .points = DEVICE_ALLOCATE(dev, point, count),
                      .keys = DEVICE_ALLOCATE(dev, uint64_t, count),
                      .nearest = device_allocate_counts(dev, count),
                      .leaders = DEVICE_ALLOCATE(dev, uint32_t, count),
                      .cluster_offsets = device_allocate_counts(dev, count)};
    LAUNCH_ARGS(dev, compute_snap_keys, brick_count, &args);
    LAUNCH_ARGS(dev, find_snap_targets, untrimmed.triangle_count, &args);
    device_free(dev, args.keys);
    LAUNCH_ARGS(dev, select_snap_leaders, count, &args);
    const uint32_t cluster_count = device_scan(dev, args.cluster_offsets, count);
    args.links = DEVICE_ALLOCATE(dev, cluster_link, cluster_count);
    args.link_sizes = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2 * (size_t)cluster_count + 1);
    args.pending_rounds = args.link_sizes ? args.link_sizes + cluster_count + 1 : NULL;
    LAUNCH_ARGS(dev, build_snap_links, untrimmed.triangle_count, &args);
    args.new_indices = args.nearest;
    for (; args.round < SNAP_ROUNDS; args.round++) {
        LAUNCH_ARGS(dev, validate_snap_clusters, cluster_count, &args);
        LAUNCH_ARGS(dev, update_snap_leaders, count, &args);
    }
    device_free(dev, args.points);
    device_free(dev, args.links);
    device_scan_async(dev, args.new_indices, count);
    args.new_offsets = device_allocate_counts(dev, 2 * (size_t)brick_count);
    LAUNCH_ARGS(dev, count_snapped_mesh, brick_count, &args);
    uint32_t totals[2];
    device_scan_arrays(dev, args.new_offsets, brick_count, 2, totals);
    args.new_vertices = DEVICE_ALLOCATE(dev, cell_vertex, totals[0]);
    args.new_triangles = DEVICE_ALLOCATE(dev, triangle, totals[1]);
    args.new_point_counts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, totals[0]);
    LAUNCH_ARGS(dev, emit_snapped_mesh, brick_count, &args);
    DEVICE_FREE(dev, args.vertices, args.triangles, args.offsets, args.point_counts,
                args.new_indices, args.leaders, args.cluster_offsets, args.link_sizes);
    return (isosurface){.octree = untrimmed.octree,
                        .vertices = args.new_vertices,
                        .triangles = args.new_triangles,
                        .point_counts = args.new_point_counts,
                        .vertex_count = totals[0],
                        .triangle_count = totals[1],
                        .offsets = args.new_offsets};
}
