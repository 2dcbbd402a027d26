/* The stage that removes samples whose surface is parallel to the lines of sight. */
#include "host/base/sort.h"
#include "host/pipeline/pipeline.h"
#include "kernels/common/visibility/grazing.h"

/* A larger value removes more mixed pixels at silhouettes, and more true surface at grazing angles.
 */
constexpr float MIN_INCIDENCE_COSINE = 0.15F;
/* The sensor's distance from a sample's plane, relative to the lower quartile of that distance over
 * the scan. */
constexpr double MIN_CLEARANCE_RATIO = 0.2;
constexpr double GRAZING_BYTES = 200.0; /* of pool memory per sample */

static ipia_status filter_grazing_region(pipeline *p, sample_region *r, const void *user)
{
    device *dev = p->job->dev;
    flag_non_grazing_args args = *(const flag_non_grazing_args *)user;
    args.level = r->owned;
    args.offsets = device_allocate_counts(dev, r->owned.count);
    LAUNCH_ARGS(dev, flag_non_grazing, r->owned.count, &args);
    r->rewritten = select_samples(dev, r->owned, args.offsets);
    return dev->status;
}

ipia_status remove_grazing_samples(pipeline *p)
{
    const viewpoint_estimate *estimate = &p->field->input.view;
    const sensor_set sensors = make_sensor_set(estimate, &p->probes.frame);
    const size_t count =
        p->probes.count < NONUNIFORM_PROBE_COUNT ? p->probes.count : NONUNIFORM_PROBE_COUNT;
    double clearances[NONUNIFORM_PROBE_COUNT] = {0};
    for (size_t i = 0; i < count; i++) {
        float offset[3];
        get_sensor_offset(&sensors, 0, p->probes.probes[i].position, offset);
        clearances[i] = fabsf(dot(offset, p->probes.probes[i].normal));
    }
    sort_doubles(clearances, count);
    const domain_frame *frame = &p->field->input.domain.frame;
    /* A given viewpoint without a range image approximates many sensors. A sheet that passes
     * through the sensor would be removed entirely. */
    if ((p->job->options->viewpoint && !p->range_images.slot_count) ||
        clearances[count / 4] * p->probes.frame.side <=
            p->field->input.statistics.noise + p->field->input.statistics.spacing)
        return IPIA_OK;
    const flag_non_grazing_args args = {.sensors = make_sensor_set(estimate, frame),
                                        .min_cosine = MIN_INCIDENCE_COSINE,
                                        .min_clearance =
                                            (float)(MIN_CLEARANCE_RATIO * clearances[count / 4] *
                                                    p->probes.frame.side / frame->side)};
    return p->store->for_each_region(p, &(region_task){.callback = filter_grazing_region,
                                                       .user = &args,
                                                       .bytes_per_sample = GRAZING_BYTES});
}
