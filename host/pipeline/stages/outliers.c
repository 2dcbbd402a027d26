/* The stage that drops the outlier samples around an object. Estimated normals are consistent even
 * among outliers, so the fit's weights cannot distinguish them from a sparse surface. */
#include "host/pipeline/pipeline.h"
#include "kernels/common/filter/filter.h"

/* An outlier's neighbors are over MIN_OUTLIER_SPACING median spacings apart, and their flatness is
 * below MAX_OUTLIER_FLATNESS. */
constexpr double MIN_OUTLIER_SPACING = 4;
constexpr float MAX_OUTLIER_FLATNESS = 0.75F;
constexpr double BYTES_PER_SAMPLE = 200; /* of pool memory */

static ipia_status drop_region_outliers(pipeline *p, sample_region *r, const void *)
{
    device *dev = p->job->dev;
    const fit_input *input = &p->field->input;
    const double spacing = fmax(input->statistics.spacing / input->domain.frame.side * 0x1p32,
                                fixed_cell_size(input->samples.finest_depth));
    const flag_inliers_args args = {.source = r->owned,
                                    .max_point_area = (float)pow(MIN_OUTLIER_SPACING * spacing, 2),
                                    .min_flatness = MAX_OUTLIER_FLATNESS,
                                    .offsets = device_allocate_counts(dev, r->owned.count)};
    LAUNCH_ARGS(dev, flag_inliers, r->owned.count, &args);
    r->rewritten = select_samples(dev, r->owned, args.offsets);
    return dev->status;
}

ipia_status drop_outliers(pipeline *p)
{
    return p->store->for_each_region(
        p, &(region_task){.callback = drop_region_outliers, .bytes_per_sample = BYTES_PER_SAMPLE});
}
