/* Removal of invalid, duplicate and isolated points. Hash tables find the duplicates, and count the
 * neighbors of the points outside the inlier bounds. */
#include "host/algorithms/filter/point_filter.h"

#include <stdlib.h>

/* Unless the batch is on the device already, it is uploaded into `temporary`. */
static point_filter_args make_filter_args(const filter_context *context, const ipia_cloud *batch,
                                          uploaded_cloud *temporary)
{
    const float *normals = context->filter->has_invalid_normals || context->filter->slot_count
                               ? get_cloud_arrays(batch).normals
                               : NULL;
    *temporary = (uploaded_cloud){0};
    if (is_resident(batch))
        return (point_filter_args){.filter = *context->filter,
                                   .coordinates = get_cloud_arrays(batch).coordinates,
                                   .normals = normals};
    const bool is_uploaded =
        context->uploaded->cloud == batch && (!normals || context->has_uploaded_normals);
    if (!is_uploaded)
        *temporary = upload_cloud(context->dev, batch, normals, false);
    const uploaded_cloud *points = is_uploaded ? context->uploaded : temporary;
    return (point_filter_args){.filter = *context->filter,
                               .coordinates = points->coordinates,
                               .normals = normals ? points->normals : NULL};
}

ipia_status compute_batch_occupancy(const ipia_cloud *cloud, const void *user, void *result,
                                    ipia_cloud **)
{
    const filter_context *context = user;
    device *dev = context->dev;
    uploaded_cloud temporary;
    point_filter_args args = make_filter_args(context, cloud, &temporary);
    args.filter.occupancy = device_map_output(dev, result, sizeof(outlier_occupancy));
    device_fill(dev, args.filter.occupancy, 0, sizeof(outlier_occupancy));
    LAUNCH_ARGS(dev, count_outlier_neighbors, cloud->count, &args);
    device_collect_output(dev, result, args.filter.occupancy, sizeof(outlier_occupancy));
    free_uploaded_cloud(dev, &temporary);
    return dev->status;
}

/* `dropped` is in device memory. The copy is resident only if `cloud` is. */
static ipia_status copy_unflagged_points(device *dev, const ipia_cloud *cloud,
                                         const uint8_t *dropped, ipia_cloud **filtered)
{
    if (is_resident(cloud))
        return copy_resident_filtered(dev, cloud, dropped, filtered);
    uint8_t *flags = malloc(cloud->count);
    if (!flags)
        return OUT_OF_MEMORY();
    device_download(dev, flags, dropped, cloud->count);
    const ipia_status status =
        dev->status == IPIA_OK ? cloud_copy_filtered(cloud, flags, filtered) : dev->status;
    free(flags);
    return status;
}

ipia_status filter_batch(const ipia_cloud *cloud, const void *user, void *result,
                         ipia_cloud **filtered)
{
    const filter_context *context = user;
    device *dev = context->dev;
    uint32_t *drop_counts = result;
    const size_t bytes = DROP_REASON_COUNT * sizeof *drop_counts;
    uploaded_cloud temporary;
    point_filter_args args = make_filter_args(context, cloud, &temporary);
    args.dropped = DEVICE_ALLOCATE_ZEROS(dev, uint8_t, cloud->count);
    args.drop_counts = device_map_output(dev, drop_counts, bytes);
    args.filter.occupancy = (outlier_occupancy *)device_map_input(dev, context->filter->occupancy,
                                                                  sizeof(outlier_occupancy));
    device_fill(dev, args.drop_counts, 0, bytes);
    if (context->filter->slot_count) {
        args.filter.slot_count = 2 * (uint32_t)cloud->count;
        args.filter.duplicate_table = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, args.filter.slot_count);
        LAUNCH_ARGS(dev, flag_duplicate_points, cloud->count, &args);
    }
    LAUNCH_ARGS(dev, classify_input_points, cloud->count, &args);
    device_collect_output(dev, drop_counts, args.drop_counts, bytes);
    device_free(dev, args.filter.occupancy);
    device_free(dev, args.filter.duplicate_table);
    free_uploaded_cloud(dev, &temporary);
    ipia_status status = dev->status;
    if (drop_counts[DROP_NO_DATA] || drop_counts[DROP_INVALID_PIXEL] ||
        drop_counts[DROP_ISOLATED] || drop_counts[DROP_INVALID_NORMAL] ||
        drop_counts[DROP_DUPLICATE])
        status = copy_unflagged_points(dev, cloud, args.dropped, filtered);
    device_free(dev, args.dropped);
    return status;
}
