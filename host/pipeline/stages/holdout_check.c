/* The stage that measures the distances to the finished mesh from the points that were withheld
 * from the fit. */
#include "host/algorithms/measure/distances.h"
#include "host/pipeline/pipeline.h"
#include "kernels/common/filter/select_points.h"

#include <stdlib.h>

constexpr double HOLDOUT_POINT_BYTES = 128.0; /* of the memory budget, per withheld point */

typedef struct holdout_state {
    pipeline *p;
    double *points;
    size_t capacity;
    distance_query query;
} holdout_state;

static ipia_status collect_holdout_points(const ipia_cloud *batch, void *user)
{
    holdout_state *state = user;
    const crop_region *crop = &state->p->field->crop;
    const job *current_job = state->p->job;
    for (size_t i = 0; i < batch->count; i++) {
        double position[3];
        cloud_get_point(batch, i, position);
        if (hash_position_to_unit(position) >= current_job->options->check ||
            (crop->edge_count && !is_in_crop_region(crop, position)) ||
            cloud_point_is_origin(batch, i))
            continue;
        if (state->query.count == state->capacity) {
            if (current_job->memory_budget > 0 &&
                HOLDOUT_POINT_BYTES * (double)state->capacity > current_job->memory_budget)
                return FAIL(IPIA_ERROR_MEMORY, "the withheld points do not fit in memory: give a "
                                               "smaller --check, or a larger --max-memory");
            state->capacity += state->capacity / 2 + 1024;
            double *grown = realloc(state->points, state->capacity * sizeof position);
            if (!grown)
                return OUT_OF_MEMORY();
            state->points = grown;
        }
        memcpy(state->points + 3 * state->query.count++, position, sizeof position);
    }
    return IPIA_OK;
}

static ipia_status update_holdout_distances(const submesh *part, void *user)
{
    const holdout_state *state = user;
    return measure_from_submesh(state->p->job->dev, part->mesh, &state->query);
}

static ipia_status compute_holdout_errors(holdout_state *state)
{
    pipeline *p = state->p;
    TRY(p->store->visit_data(
        p, &(store_visitor){.visit_batch = collect_holdout_points, .user = state}));
    if (state->query.count == 0)
        return FAIL(IPIA_ERROR_DATA, "--check %g withholds no point: give a larger fraction",
                    p->job->options->check);
    state->query.points = (positions){state->points, true};
    state->query.distances = malloc(state->query.count * sizeof(double));
    if (!state->query.distances)
        return OUT_OF_MEMORY();
    clear_distances(&state->query);
    TRY(p->store->visit_data(
        p, &(store_visitor){.visit_submesh = update_holdout_distances, .user = state}));
    return summarize_distances(state->query.distances, state->query.count,
                               &p->job->report->check_deviations);
}

static ipia_status run_holdout_task(pipeline *p, submesh *unused, const void *user)
{
    (void)unused;
    (void)user;
    holdout_state state = {.p = p};
    const ipia_status status = compute_holdout_errors(&state);
    free(state.points);
    free(state.query.distances);
    return status;
}

ipia_status run_holdout_check(pipeline *p)
{
    return p->store->for_each_submesh(p, &(submesh_task){.callback = run_holdout_task,
                                                         .user = NULL,
                                                         .stage = STAGE_MEASURE,
                                                         .runs_once = true});
}
