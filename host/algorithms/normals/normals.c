#include "host/algorithms/normals/normals.h"
#include "kernels/common/normals/apply_signs.h"
#include "kernels/common/viewpoints/view_field.h"

#include <stdlib.h>

constexpr float VIEW_DIRECTION_WEIGHT = 8.0F; /* of a head-on view, relative to 1 for the cluster */
constexpr float REPAIR_NEIGHBOR_WEIGHT = 10.0F; /* in sign repair, relative to 1 for the sample */
constexpr float DEFAULT_NEIGHBOR_WEIGHT = 0.1F; /* relative to 1 for a head-on view */
enum { WEDGE_ITERATIONS = 6 };                  /* graph edges from a wedge's opening to its tip */

static const plane_sharing sharing_by_task[] = {
    [NORMALS_PROXY] = SHARE_NONE,   [NORMALS_EXTERIOR] = SHARE_FLAT, [NORMALS_INFERRED] = SHARE_ANY,
    [NORMALS_SENSOR] = SHARE_ANY,   [NORMALS_ORIGIN] = SHARE_ANY,    [NORMALS_AERIAL] = SHARE_INNER,
    [NORMALS_UNSIGNED] = SHARE_NONE};

void get_view_direction(const view_map *map, const uint32_t position[3], float direction[3])
{
    const sample *cell =
        &map->cells[find_key_lower_bound(map->cells, sizeof(sample), 0, map->count - 1,
                                         compute_morton_key(position, map->depth), map->depth)];
    for (int axis = 0; axis < 3; axis++)
        direction[axis] = cell->target[axis] - cell->point_count * fixed_to_unit(position[axis]);
}

static void assign_view_scores(device *dev, const sample_level *finest,
                               const normal_parameters *parameters, tangent *tangents)
{
    const view_map *map = parameters->views;
    view_field field = {.constant = {parameters->up[0], parameters->up[1], parameters->up[2]}};
    if (parameters->task == NORMALS_ORIGIN) {
        field.slope = 1;
        for (int axis = 0; axis < 3; axis++)
            field.constant[axis] =
                (float)(-parameters->frame->origin[axis] / parameters->frame->side);
    } else if (map->cells && dot(parameters->up, parameters->up) == 0) {
        field.cells = (sample_level){
            .samples = device_upload_copy(dev, map->cells, map->count * sizeof(sample)),
            .count = map->count};
        field.depth = map->depth;
        field.scale = (float)(parameters->frame->side / map->frame.side);
        for (int axis = 0; axis < 3; axis++)
            field.shift[axis] =
                (float)((parameters->frame->origin[axis] - map->frame.origin[axis]) /
                        map->frame.side);
        index_level(dev, &field.cells, map->depth, map->count);
    }
    LAUNCH(dev, compute_view_scores, finest->count, .field = field, .samples = finest->samples,
           .tangents = tangents, .has_sensor_directions = parameters->task == NORMALS_SENSOR);
    free_sample_level(dev, &field.cells);
}

tangent *fit_normals(device *dev, pyramid *samples, const normal_parameters *parameters)
{
    const sample_level *finest = &samples->levels[samples->finest_depth];
    tangent *tangents = DEVICE_ALLOCATE(dev, tangent, finest->count);
    index_pyramid(dev, samples);
    compute_sample_stats(
        dev, samples,
        (fit_tangents_args){.min_radius = parameters->min_radius,
                            .dense_point_count = parameters->mean_point_count,
                            .keep_normals = parameters->task == NORMALS_UNSIGNED,
                            .sharing = sharing_by_task[parameters->task],
                            .is_aerial = parameters->task == NORMALS_AERIAL,
                            .tangents = tangents,
                            .marks_outliers = parameters->task == NORMALS_EXTERIOR});
    if (parameters->views)
        assign_view_scores(dev, finest, parameters, tangents);
    return tangents;
}

static void classify_wedges(device *dev, normal_sign_args *args)
{
    float *const score_buffers[2] = {DEVICE_ALLOCATE(dev, float, args->count),
                                     DEVICE_ALLOCATE(dev, float, args->count)};
    args->in_wedge = DEVICE_ALLOCATE(dev, uint8_t, args->count);
    LAUNCH_ARGS(dev, flag_wedge_samples, args->count, args);
    /* At the tip the faces are too close to detect, so the wedge is dilated by one more edge. */
    uint8_t *seeds = args->in_wedge;
    args->in_wedge = args->has_back_face;
    args->has_back_face = seeds;
    LAUNCH_ARGS(dev, flag_wedge_samples, args->count, args);
    for (int iteration = 0; iteration < WEDGE_ITERATIONS; iteration++) {
        args->previous_solid_scores = args->solid_scores;
        args->solid_scores = score_buffers[iteration % 2];
        LAUNCH_ARGS(dev, propagate_wedge_scores, args->count, args);
    }
    device_free(dev, args->previous_solid_scores);
}

void apply_cluster_signs(device *dev, const sample_level *finest, const tangent *tangents,
                         const uint32_t *labels, const normal_parameters *parameters,
                         const orientation_result *result, uint32_t first_cluster,
                         uint32_t cluster_count)
{
    normal_sign_args args = {.samples = finest->samples,
                             .stats = finest->stats,
                             .tangents = tangents,
                             .labels = labels,
                             .count = finest->count,
                             .neighbor_weight = DEFAULT_NEIGHBOR_WEIGHT};
    if (result->cluster_signs) {
        args.cluster_signs = device_upload_copy(dev, result->cluster_signs + first_cluster,
                                                cluster_count * sizeof(float));
        /* The view direction is more reliable than the cluster, except at a grazing angle. */
        args.view_weight = parameters->task == NORMALS_INFERRED ? VIEW_DIRECTION_WEIGHT : 0;
        args.neighbor_weight =
            parameters->task == NORMALS_INFERRED ? DEFAULT_NEIGHBOR_WEIGHT : REPAIR_NEIGHBOR_WEIGHT;
    }
    args.has_back_face =
        parameters->task == NORMALS_EXTERIOR ? DEVICE_ALLOCATE(dev, uint8_t, finest->count) : NULL;
    args.min_gap = parameters->min_radius;
    args.scores = DEVICE_ALLOCATE(dev, float, finest->count);
    LAUNCH_ARGS(dev, compute_sign_scores, finest->count, &args);
    if (args.has_back_face)
        classify_wedges(dev, &args);
    LAUNCH_ARGS(dev, apply_normal_signs, finest->count, &args);
    device_free(dev, args.has_back_face);
    device_free(dev, args.in_wedge);
    device_free(dev, args.solid_scores);
    device_free(dev, args.scores);
    device_free(dev, args.cluster_signs);
}

ipia_status orient_samples(const job *current_job, pyramid *samples,
                           const normal_parameters *parameters, orientation_result *result)
{
    device *dev = current_job->dev;
    const sample_level *finest = &samples->levels[samples->finest_depth];
    const tangent *tangents = fit_normals(dev, samples, parameters);
    TRY(job_poll_status(current_job));
    uint32_t *labels =
        has_per_sample_signs(parameters) ? NULL : DEVICE_ALLOCATE(dev, uint32_t, finest->count);
    cluster_graph clusters = {0};
    ipia_status status = labels ? build_cluster_graph(dev, finest, tangents, parameters->min_radius,
                                                      parameters->min_wall_thickness,
                                                      TARGET_CLUSTER_COUNT, labels, &clusters)
                                : dev->status;
    if (status == IPIA_OK)
        status = compute_cluster_signs(&clusters, parameters, result);
    if (status == IPIA_OK && result->changed)
        apply_cluster_signs(dev, finest, tangents, labels, parameters, result, 0, clusters.count);
    free(result->cluster_signs);
    result->cluster_signs = NULL;
    free_cluster_graph(&clusters);
    device_free(dev, labels);
    device_free(dev, tangents);
    TRY(status);
    return dev->status;
}
