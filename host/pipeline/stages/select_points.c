/* The stage that excludes points from the fit: those beyond the crop region's margin, and those
 * withheld for --check. */
#include "kernels/common/filter/select_points.h"
#include "host/io/import/crop/crop_region.h"
#include "host/pipeline/pipeline.h"

typedef struct point_filter {
    device *dev;
    flag_excluded_points_args args; /* with the crop region in host memory */
} point_filter;

static ipia_status select_batch_points(const ipia_cloud *batch, const void *user, void *,
                                       ipia_cloud **filtered)
{
    const point_filter *filter = user;
    flag_excluded_points_args args = filter->args;
    args.coordinates = get_cloud_arrays(batch).coordinates;
    if (is_resident(batch) && args.crop.edge_count)
        args.crop = upload_crop_region(filter->dev, &args.crop);
    const ipia_status status = filter_points(
        filter->dev, batch, BIND_KERNEL(flag_excluded_points, &args), &args.dropped, filtered);
    free_uploaded_crop_region(filter->dev, &args.crop);
    return status;
}

ipia_status select_points_to_fit(pipeline *p)
{
    const ipia_options *options = p->job->options;
    crop_region *crop = &p->field->crop;
    if (p->cloud->dimensions == 2)
        return FAIL(IPIA_ERROR_ARGUMENT, "a curve cannot be cropped");
    TRY(read_crop_region(
        options,
        (crop_target){.crs = p->field->crs, .ground = p->field->ground, .logs_reprojection = true},
        crop));
    p->field->crops_solid = crop->edge_count && options->surface == IPIA_SURFACE_CLOSED;
    if (p->field->crops_solid && options->method == IPIA_METHOD_PAPER)
        return FAIL(IPIA_ERROR_ARGUMENT, "--method paper cannot close the cut of a --crop: leave "
                                         "out --method paper or --surface closed");
    bounding_box *bounds = &p->field->uncropped_bounds;
    memcpy(bounds->min, p->cloud->min, sizeof bounds->min);
    memcpy(bounds->max, p->cloud->max, sizeof bounds->max);
    for (int axis = 0; crop->edge_count && axis < 3; axis++)
        if (crop->min[axis] > bounds->max[axis] || crop->max[axis] < bounds->min[axis])
            return fail_disjoint_crop(crop, bounds->min, bounds->max);
    point_filter filter = {p->job->dev, {.crop = *crop, .holdout_fraction = options->check}};
    /* The nearest surface determines whether a position is inside a solid, and is never farther
     * from it than the scan's shortest side. */
    const double sides[3] = {bounds->max[0] - bounds->min[0], bounds->max[1] - bounds->min[1],
                             bounds->max[2] - bounds->min[2]};
    if (p->field->crops_solid)
        filter.args.crop.margin = fmax(crop->margin, fmin(sides[0], fmin(sides[1], sides[2])));
    TRY(p->store->for_each_batch(
        p,
        &(batch_task){.callback = select_batch_points, .user = &filter, .modifies_batches = true}));
    if (p->cloud->count > 0)
        return IPIA_OK;
    return crop->edge_count ? fail_disjoint_crop(crop, bounds->min, bounds->max)
                            : FAIL(IPIA_ERROR_DATA, "--check withholds every point");
}
