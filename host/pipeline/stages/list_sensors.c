/* The stage that collects the sensor positions from the file or the options. */
#include "host/pipeline/pipeline.h"
#include "kernels/common/viewpoints/visibility.h"

constexpr double SENSOR_TOLERANCE = 1e-5; /* of the longest side, since view vectors are floats */

enum { SENSOR_SUBSAMPLE_SIZE = SURFEL_COUNT };

/* Appends `position` to the viewpoints, unless one lies within `tolerance` of it. */
static void add_unique_sensor(viewpoint_estimate *estimate, const double position[3],
                              double tolerance)
{
    for (size_t k = 0; k < estimate->viewpoint_count; k++)
        if (hypot(hypot(estimate->viewpoints[k][0] - position[0],
                        estimate->viewpoints[k][1] - position[1]),
                  estimate->viewpoints[k][2] - position[2]) <= tolerance)
            return;
    estimate->is_truncated |= estimate->viewpoint_count == MAX_VIEWPOINTS;
    if (!estimate->is_truncated)
        memcpy(estimate->viewpoints[estimate->viewpoint_count++], position,
               sizeof *estimate->viewpoints);
}

typedef struct sensor_list {
    viewpoint_estimate estimate;
    double tolerance;
} sensor_list;

static ipia_status collect_batch_sensors(const ipia_cloud *batch, const void *user, void *result,
                                         ipia_cloud **changed)
{
    (void)changed;
    sensor_list *list = result;
    list->tolerance = *(const double *)user;
    for (size_t k = 0; k < SENSOR_SUBSAMPLE_SIZE && !list->estimate.is_truncated; k++) {
        /* A permuted order makes the first few positions span the whole trajectory. */
        const size_t i = get_subsample_index(batch, k * (hash_u64(1) | 1) % SENSOR_SUBSAMPLE_SIZE,
                                             SENSOR_SUBSAMPLE_SIZE);
        double position[3];
        peek_sensor(batch, i, position);
        add_unique_sensor(&list->estimate, position, list->tolerance);
    }
    return IPIA_OK;
}

static void merge_sensor_lists(void *total, const void *result)
{
    const sensor_list *list = result;
    for (size_t k = 0; k < list->estimate.viewpoint_count; k++)
        add_unique_sensor(total, list->estimate.viewpoints[k], list->tolerance);
    ((viewpoint_estimate *)total)->is_truncated |= list->estimate.is_truncated;
}

ipia_status list_sensors(pipeline *p)
{
    viewpoint_estimate *estimate = &p->field->input.view;
    const double *given_viewpoint = p->job->options->viewpoint;
    const ipia_cloud *cloud = p->cloud;
    *estimate = (viewpoint_estimate){.kind = VIEW_GIVEN, .has_sensor_positions = true};
    const double tolerance = SENSOR_TOLERANCE * get_max_extent(cloud->min, cloud->max);
    if (!given_viewpoint && get_cloud_layout(cloud).has_view_directions)
        return p->store->for_each_batch(p, &(batch_task){.callback = collect_batch_sensors,
                                                         .user = &tolerance,
                                                         .result_bytes = sizeof(sensor_list),
                                                         .reduce = merge_sensor_lists,
                                                         .accumulator = estimate});
    for (size_t k = 0; k < (given_viewpoint ? 1 : cloud->scan_count); k++)
        add_unique_sensor(estimate, given_viewpoint ? given_viewpoint : cloud->scans[k].position,
                          tolerance);
    /* A given viewpoint may only indicate the side from which many scans were made, so it is
     * verified. */
    return given_viewpoint ? verify_viewpoint(p, given_viewpoint, &(bool){}) : IPIA_OK;
}
