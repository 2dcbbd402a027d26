/* The coarse proxy: one level of the scan with tangent planes and clusters, and the surfels that
 * represent it. */
#include "host/algorithms/viewpoints/viewpoints.h"
#include "kernels/common/viewpoints/view_field.h"

#include <stdlib.h>

enum { PROXY_CLUSTER_COUNT = 500 };

constexpr float CURVATURE_RADIUS = 0.3F;     /* in units of the proxy's rms_radius */
constexpr float DOUBLE_SHEET_DENSITY = 1.5F; /* minimum ratio of a cell's density to its probe's */

ipia_status set_proxy_cells(sample_level cells, int depth, double max_cells, scan_proxy *proxy)
{
    for (depth++; depth-- > FIRST_DEPTH;) {
        sample_level finer = cells;
        cells = merge_samples_by_cell(proxy->dev, &finer, depth);
        free_sample_level(proxy->dev, &finer);
        if (cells.count <= max_cells || depth == FIRST_DEPTH)
            break;
    }
    proxy->pyramid.levels[proxy->pyramid.finest_depth = depth] = cells;
    proxy->surfels.cell_size = ldexpf(1, -depth);
    proxy->cell_count = cells.count;
    return download_samples(proxy->dev, cells, &proxy->cells);
}

/* Host copies of the per-cell arrays other than the samples. */
typedef struct cell_arrays {
    tangent *tangents;
    sample_stats *stats;
    uint32_t *labels;
} cell_arrays;

/* A compromise between weighting by area and by point count. A cell is downweighted as a likely
 * outlier if it has one or two points, or if its neighbors are distant and not coplanar. */
static float compute_cell_weight(const scan_proxy *s, const cell_arrays *arrays, uint32_t c)
{
    const sample_stats *stats = &arrays->stats[c];
    const bool is_isolated =
        stats->radius > 2 * WINDOW_RADIUS * fixed_cell_size(s->pyramid.finest_depth);
    return sqrtf(s->cells[c].point_count) * min_f32(s->cells[c].point_count / 3, 1) *
           (is_isolated ? stats->flatness * stats->flatness + 1e-6F : 1);
}

/* Recomputes center, rms_radius and minor_axis from the surfels within `radius` of the current
 * center. */
static void compute_surfel_moments(scan_proxy *s, float radius)
{
    moments sums = {.weight = 1e-6F};
    for (size_t i = 0; i < SURFEL_COUNT; i++) {
        const float offset[3] = {s->surfels.center[0][i] - s->center[0],
                                 s->surfels.center[1][i] - s->center[1],
                                 s->surfels.center[2][i] - s->center[2]};
        add_moments(&sums, offset, dot(offset, offset) <= radius * radius ? 1.0F : 0);
    }
    const plane slab = fit_plane(&sums);
    s->rms_radius = max_f32(sqrtf(slab.variance[0] + slab.variance[1] + slab.variance[2]),
                            s->surfels.cell_size);
    for (int axis = 0; axis < 3; axis++) {
        s->center[axis] += slab.center[axis];
        s->minor_axis[axis] = slab.normal[axis];
    }
}

static void init_surfel(scan_proxy *s, const cell_arrays *arrays, uint32_t c,
                        float cells_per_surfel, size_t i)
{
    surfel_set *d = &s->surfels;
    const sample *cell = &s->cells[c];
    const tangent *t = &arrays->tangents[c];
    const float sign = arrays->labels[c] & 1 ? -1.0F : 1.0F, flatness = arrays->stats[c].flatness;
    for (int axis = 0; axis < 3; axis++) {
        d->center[axis][i] = fixed_to_unit(cell->position[axis]);
        d->normal[axis][i] = sign * t->normal[axis];
        s->center[axis] += d->center[axis][i] / SURFEL_COUNT;
    }
    d->area[i] = min_f32(t->area, 4 * d->cell_size * d->cell_size) * max_f32(cells_per_surfel, 1) *
                 (1 + 2 * flatness) / 3;
    d->flatness[i] = clamp(2 * flatness - 1, 0, 1);
    d->spacing[i] = sqrtf(t->area / cell->point_count);
    s->cluster_indices[i] = arrays->labels[c] / 2;
    s->input_cosines[i] = sign * dot(t->normal, cell->target);
}

/* Systematic sampling by weight. The cells are in Morton order, so the surfels are evenly
 * distributed. */
static void sample_surfels(scan_proxy *s, const cell_arrays *arrays)
{
    enum { STRIDE = SURFEL_COUNT / TEST_SURFELS };
    double total_weight = 0, point_count = 0, mean[3] = {0, 0, 0}, cumulative = 0;
    for (const sample *cell = s->cells; cell < s->cells + s->cell_count; cell++) {
        total_weight += compute_cell_weight(s, arrays, (uint32_t)(cell - s->cells));
        point_count += cell->point_count;
        for (int axis = 0; axis < 3; axis++)
            mean[axis] += (double)cell->point_count * fixed_to_unit(cell->position[axis]);
    }

    for (uint32_t c = 0, k = 0; c < s->cell_count; c++) {
        const double surfel_count = compute_cell_weight(s, arrays, c) / total_weight * SURFEL_COUNT;
        for (cumulative += surfel_count; k < SURFEL_COUNT && k + 0.5 < cumulative; k++)
            init_surfel(s, arrays, c, (float)(1 / surfel_count),
                        k % STRIDE * TEST_SURFELS + k / STRIDE);
    }
    compute_surfel_moments(s, INFINITY);
    compute_surfel_moments(s, 4 * s->rms_radius); /* excludes distant objects */
    for (int axis = 0; axis < 3; axis++)
        s->centroid[axis] = (float)(mean[axis] / point_count);
}

/* The fraction of the scan that is a thin plate. A probe is far smaller than a cell, so it lies on
 * one face while the cell holds both: twice the points, and much more noise. */
static float measure_double_sheets(const scan_proxy *s, const cell_arrays *arrays,
                                   const probe_set *probes)
{
    const int depth = s->pyramid.finest_depth;
    float fraction = 0;
    for (const probe *local_probe = probes->probes; local_probe < probes->probes + probes->count;
         local_probe++) {
        const uint32_t c =
            find_key_lower_bound(s->cells, sizeof(sample), 0, s->cell_count - 1,
                                 compute_morton_key(local_probe->position, depth), depth);
        const tangent *t = &arrays->tangents[c];
        if (s->cells[c].point_count * local_probe->spacing * local_probe->spacing >
                DOUBLE_SHEET_DENSITY * t->area &&
            arrays->stats[c].noise > 3 * 0x1p32F * local_probe->noise &&
            fabsf(dot(local_probe->normal, t->normal)) > COPLANAR_COSINE)
            fraction += local_probe->flatness * arrays->stats[c].flatness / (float)probes->count;
    }
    return fraction;
}

ipia_status build_proxy_surfels(const probe_set *probes, float min_radius, scan_proxy *proxy)
{
    device *dev = proxy->dev;
    proxy->pyramid = build_pyramid(dev, proxy->pyramid.levels[proxy->pyramid.finest_depth],
                                   proxy->pyramid.finest_depth);
    const size_t count = proxy->cell_count;
    const normal_parameters parameters = {
        .task = NORMALS_PROXY,
        .min_radius =
            min_f32(min_radius, WINDOW_RADIUS * fixed_cell_size(proxy->pyramid.finest_depth)),
        .mean_point_count = INFINITY};
    const sample_level *cells = &proxy->pyramid.levels[proxy->pyramid.finest_depth];
    proxy->tangents = fit_normals(dev, &proxy->pyramid, &parameters);
    uint32_t *labels = DEVICE_ALLOCATE(dev, uint32_t, count);
    TRY(build_cluster_graph(dev, cells, proxy->tangents, parameters.min_radius, 0,
                            PROXY_CLUSTER_COUNT, labels, &proxy->clusters));
    const cell_arrays arrays = {malloc(count * sizeof(tangent)),
                                malloc(count * sizeof(sample_stats)),
                                malloc(count * sizeof(uint32_t))};
    const bool is_allocated = arrays.tangents && arrays.stats && arrays.labels;
    if (is_allocated) {
        device_download(dev, arrays.tangents, proxy->tangents, count * sizeof(tangent));
        device_download(dev, arrays.stats, cells->stats, count * sizeof(sample_stats));
        device_download(dev, arrays.labels, labels, count * sizeof(uint32_t));
    }
    if (is_allocated && dev->status == IPIA_OK) {
        sample_surfels(proxy, &arrays);
        proxy->double_sheet_fraction = measure_double_sheets(proxy, &arrays, probes);
        proxy->device_surfels = device_map_input(dev, &proxy->surfels, sizeof proxy->surfels);
        surfel_shape *shapes = device_map_output(dev, proxy->shapes, sizeof proxy->shapes);
        LAUNCH(dev, compute_surfel_shapes, TEST_SURFELS, .surfels = proxy->device_surfels,
               .radius = CURVATURE_RADIUS * proxy->rms_radius, .shapes = shapes);
        device_collect_output(dev, proxy->shapes, shapes, sizeof proxy->shapes);
    }
    free(arrays.tangents);
    free(arrays.stats);
    free(arrays.labels);
    device_free(dev, labels);
    return is_allocated ? dev->status : OUT_OF_MEMORY();
}

void free_proxy(scan_proxy *s)
{
    for (int depth = FIRST_DEPTH; depth <= s->pyramid.finest_depth; depth++)
        free_sample_level(s->dev, &s->pyramid.levels[depth]);
    device_free(s->dev, s->tangents);
    device_free(s->dev, s->device_surfels);
    free_cluster_graph(&s->clusters);
    free(s->cells);
}

viewpoint make_viewpoint(const scan_proxy *s, const float position[3])
{
    viewpoint v = {.position = {position[0], position[1], position[2]}};
    float *forward = v.axes[2];
    for (int axis = 0; axis < 3; axis++)
        forward[axis] = s->center[axis] - position[axis];
    const float zoom = max_f32(sqrtf(dot(forward, forward) / 2) / s->rms_radius, 1);
    forward[2] += dot(forward, forward) < 1e-12F ? 1.0F : 0.0F;
    normalize(forward);
    compute_any_tangent(forward, v.axes[0]);
    for (int axis = 0; axis < 3; axis++)
        v.axes[0][axis] *= zoom;
    cross(forward, v.axes[0], v.axes[1]);
    return v;
}

static render_views_args launch_render(const scan_proxy *s, const viewpoint *viewpoints,
                                       uint32_t count, rendered_view *views, bool keeps_buffers)
{
    device *dev = s->dev;
    const render_views_args args = {
        .surfels = s->device_surfels,
        .viewpoints = device_map_input(dev, viewpoints, count * sizeof *viewpoints),
        .views = views,
        .buffers = keeps_buffers ? DEVICE_ALLOCATE(dev, uint32_t, count *DEPTH_PIXELS) : NULL};
    LAUNCH_ARGS(dev, render_views, count, &args);
    return args;
}

void render_viewpoints(const scan_proxy *s, const viewpoint *viewpoints, uint32_t count,
                       rendered_view *views)
{
    device *dev = s->dev;
    const render_views_args args =
        launch_render(s, viewpoints, count, device_map_output(dev, views, count * sizeof *views),
                      !dev->backend.ops->shares_host_memory);
    device_collect_output(dev, views, args.views, count * sizeof *views);
    device_free(dev, args.viewpoints);
    device_free(dev, args.buffers);
}

ipia_status build_view_map(scan_proxy *s, const viewpoint *viewpoints, uint32_t count,
                           view_map *field)
{
    device *dev = s->dev;
    const sample_level *cells = &s->pyramid.levels[s->pyramid.finest_depth];
    const render_views_args args =
        launch_render(s, viewpoints, count, DEVICE_ALLOCATE(dev, rendered_view, count), true);
    LAUNCH(dev, build_view_field, cells->count, .rendered = args, .viewpoint_count = count,
           .cells = cells->samples, .tangents = s->tangents);
    device_download(dev, s->cells, cells->samples, cells->count * sizeof(sample));
    free(field->cells);
    *field = (view_map){.cells = s->cells,
                        .count = s->cell_count,
                        .depth = s->pyramid.finest_depth,
                        .frame = s->frame};
    s->cells = NULL;
    device_free(dev, args.viewpoints);
    device_free(dev, args.views);
    device_free(dev, args.buffers);
    return dev->status;
}
