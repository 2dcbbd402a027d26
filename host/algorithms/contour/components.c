/* Selection of the vertices to keep: those with support, in connected components that contain
 * points. */
#include "host/algorithms/contour/surface.h"
#include "kernels/common/contour/holes.h"

void label_components(device *dev, const label_components_args *args, uint32_t vertex_count,
                      uint32_t face_count)
{
    LAUNCH_ARGS(dev, init_component_labels, vertex_count, args);
    LAUNCH_ARGS(dev, merge_components, face_count, args);
    LAUNCH_ARGS(dev, flatten_component_labels, vertex_count, args);
}

/* Labels the components of the vertices whose support is below the threshold, or of the others. */
static void label_by_support(device *dev, const isosurface *untrimmed,
                             const vertex_support *support, bool joins_below, uint32_t *labels)
{
    label_components(dev,
                     &(label_components_args){.triangles = untrimmed->triangles,
                                              .support = support->support,
                                              .threshold = support->parameters.threshold,
                                              .joins_below = joins_below,
                                              .labels = labels},
                     untrimmed->vertex_count, untrimmed->triangle_count);
}

void close_small_gaps(device *dev, const isosurface *untrimmed, const vertex_support *support)
{
    const uint32_t count = untrimmed->vertex_count;
    uint32_t *labels = DEVICE_ALLOCATE(dev, uint32_t, count);
    label_by_support(dev, untrimmed, support, true, labels);
    const openings_args args = {.labels = labels,
                                .parameters = support->parameters,
                                .uncovered_counts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count),
                                .support = support->support};
    LAUNCH_ARGS(dev, count_uncovered_vertices, count, &args);
    LAUNCH_ARGS(dev, close_gaps, count, &args);
    device_free(dev, args.uncovered_counts);
    device_free(dev, labels);
}

void fill_enclosed_holes(device *dev, const isosurface *untrimmed, const vertex_support *support,
                         float max_width)
{
    const uint32_t count = untrimmed->vertex_count;
    uint32_t *labels[2] = {DEVICE_ALLOCATE(dev, uint32_t, count),
                           DEVICE_ALLOCATE(dev, uint32_t, count)},
             *bounds_indices = device_allocate_counts(dev, count);
    label_by_support(dev, untrimmed, support, false, labels[0]);
    label_by_support(dev, untrimmed, support, true, labels[1]);
    holes_args args = {.octree = untrimmed->octree,
                       .vertices = untrimmed->vertices,
                       .triangles = untrimmed->triangles,
                       .labels = {labels[0], labels[1]},
                       .bounds_indices = bounds_indices,
                       .bounds = NULL,
                       .threshold = support->parameters.threshold,
                       .max_width = max_width,
                       .support = support->support,
                       .confidence =
                           support->confidence == support->support ? NULL : support->confidence,
                       .is_root = bounds_indices};
    LAUNCH_ARGS(dev, compute_component_bounds, count, &args);
    args.bounds =
        DEVICE_ALLOCATE_ZEROS(dev, component_bounds, device_scan(dev, bounds_indices, count) + 1);
    LAUNCH_ARGS(dev, compute_component_bounds, count, &args);
    LAUNCH_ARGS(dev, mark_enclosed_holes, untrimmed->triangle_count, &args);
    LAUNCH_ARGS(dev, fill_holes, count, &args);
    DEVICE_FREE(dev, labels[0], labels[1], bounds_indices, args.bounds);
}

select_components_args count_points_by_component(device *dev, const isosurface *untrimmed,
                                                 const vertex_support *support)
{
    const uint32_t count = untrimmed->vertex_count, run_length = dev->backend.ops->run_length;

    uint32_t *labels = DEVICE_ALLOCATE(dev, uint32_t, count);
    label_by_support(dev, untrimmed, support, false, labels);

    select_components_args args = {.labels = labels,
                                   .point_counts = untrimmed->point_counts,
                                   .support = support->support,
                                   .threshold = support->parameters.threshold,
                                   .vertex_count = count,
                                   .run_length = run_length};
    args.component_point_counts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count);
    args.totals = DEVICE_ALLOCATE_ZEROS(dev, component_totals, 1);
    LAUNCH_ARGS(dev, count_component_points, divide_round_up(count, run_length), &args);
    LAUNCH_ARGS(dev, sum_component_points, count, &args);
    return args;
}

vertex_selection select_components(device *dev, select_components_args args)
{
    vertex_selection selected = {.is_kept = device_allocate_counts(dev, args.vertex_count)};
    args.is_kept = selected.is_kept;
    LAUNCH_ARGS(dev, flag_kept_components, args.vertex_count, &args);
    component_totals totals;
    device_download(dev, &totals, args.totals, sizeof totals);
    selected.component_count = totals.kept_count;

    device_free(dev, args.labels);
    device_free(dev, args.component_point_counts);
    device_free(dev, args.totals);
    return selected;
}
