/* The stage that computes the convex bound of a surface that will be closed. */
#include "host/algorithms/fit/convex_bound.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

/* As a fraction of the longest side. Keeps an open surface from curling at its boundary. */
constexpr double OPEN_MARGIN = 0.01;

ipia_status compute_convex_bound(pipeline *p)
{
    const ipia_options *options = p->job->options;
    const crop_region *crop = &p->field->crop;
    fit_input *input = &p->field->input;
    if (options->surface != IPIA_SURFACE_CLOSED)
        input->cap_margin = OPEN_MARGIN * input->longest_side + 2 * input->statistics.spacing;
    host_sample_level coarse;
    TRY(download_coarse_inliers(p, &coarse));
    if (p->field->crops_object)
        keep_cropped_samples(crop, &input->domain.frame, &coarse);
    const bool fills_crop =
        crop->edge_count && !p->field->crops_solid && options->fill_holes == IPIA_FILL_ALL;
    const bound_parameters parameters = {.domain = &input->domain,
                                         .up = input->view.up,
                                         .margin = input->cap_margin,
                                         .filled_region = fills_crop ? crop : nullptr};
    const ipia_status status =
        find_bound_planes(&coarse, &parameters, input->planes, &input->bound.count);
    free(coarse.samples);
    return status;
}
