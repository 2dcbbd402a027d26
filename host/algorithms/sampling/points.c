#include "host/algorithms/sampling/points.h"

#include <stdlib.h>

uploaded_cloud upload_cloud(device *dev, const ipia_cloud *cloud, const float *normals,
                            bool with_colors)
{
    const cloud_arrays arrays = get_cloud_arrays(cloud);
    uploaded_cloud uploaded = {.cloud = cloud,
                               .coordinates = arrays.coordinates,
                               .normals = normals,
                               .rgb = with_colors ? arrays.colors : NULL,
                               .is_borrowed = is_resident(cloud)};
    if (uploaded.is_borrowed)
        return uploaded;
    const size_t element_count = 3 * cloud->count;
    uploaded.coordinates.xyz = device_map_input(
        dev, arrays.coordinates.xyz, cloud->count * get_position_bytes(cloud->is_double));
    uploaded.normals = device_map_input(dev, normals, element_count * sizeof(float));
    uploaded.rgb = device_map_input(dev, uploaded.rgb, element_count);
    return uploaded;
}

void upload_labels(device *dev, uint32_t label_count, uploaded_cloud *uploaded)
{
    const ipia_cloud *cloud = uploaded->cloud;
    const double *values = label_count ? get_cloud_arrays(cloud).values : nullptr;
    const uint32_t width = cloud->attributes.count;
    if (!uploaded->is_borrowed)
        values = device_map_input(dev, values, cloud->count * width * sizeof *values);
    uploaded->labels = (pack_label_keys_args){.values = values,
                                              .width = width,
                                              .label_count = label_count,
                                              .has_colors = uploaded->rgb != nullptr};
}

void free_uploaded_cloud(device *dev, uploaded_cloud *uploaded)
{
    if (!uploaded->is_borrowed)
        DEVICE_FREE(dev, uploaded->coordinates.xyz, uploaded->normals, uploaded->rgb,
                    uploaded->labels.values);
    device_free(dev, uploaded->scan_origins);
    *uploaded = (uploaded_cloud){0};
}

ipia_status filter_points(device *dev, const ipia_cloud *cloud, kernel_call call, uint8_t **dropped,
                          ipia_cloud **filtered)
{
    if (is_resident(cloud)) {
        *dropped = DEVICE_ALLOCATE(dev, uint8_t, cloud->count);
        device_launch(dev, call, cloud->count);
        const ipia_status status = copy_resident_filtered(dev, cloud, *dropped, filtered);
        device_free(dev, *dropped);
        return status;
    }
    *dropped = malloc(cloud->count + 1);
    if (!*dropped)
        return OUT_OF_MEMORY();
    device cpu = make_host_device();
    device_launch(&cpu, call, cloud->count);
    const ipia_status status = memchr(*dropped, 1, cloud->count)
                                   ? cloud_copy_filtered(cloud, *dropped, filtered)
                                   : IPIA_OK;
    free(*dropped);
    return status;
}

sorted_points sort_quantized_points(device *dev, point *points, uint32_t *colors, size_t count,
                                    int depth)
{
    sorted_points sorted = {.points = DEVICE_ALLOCATE(dev, point, count),
                            .colors = NULL,
                            .count = (uint32_t)count,
                            .depth = depth};
    sorted.colors = colors ? DEVICE_ALLOCATE(dev, uint32_t, count) : NULL;
    device_sort_points(dev, &(point_sort_args){.points = points,
                                               .sorted_points = sorted.points,
                                               .colors = colors,
                                               .sorted_colors = sorted.colors,
                                               .count = count,
                                               .depth = depth});
    device_free(dev, points);
    device_free(dev, colors);
    return sorted;
}

void quantize_cloud(device *dev, const uploaded_cloud *uploaded, const domain_frame *frame,
                    point *points, uint32_t *colors)
{
    const size_t count = uploaded->cloud->count;
    const double *origin = frame->origin;
    LAUNCH(dev, quantize_points, count, .coordinates = uploaded->coordinates,
           .normals = uploaded->normals, .origin = {origin[0], origin[1], origin[2]},
           .scale = 0x1p32 / frame->side, .points = points);
    if (uploaded->scan_origins)
        LAUNCH(dev, pack_view_directions, count, .coordinates = uploaded->coordinates,
               .scan_origins = uploaded->scan_origins, .scan_count = uploaded->scan_count,
               .points = points);
    if (uploaded->rgb)
        LAUNCH(dev, pack_colors, count, .rgb = uploaded->rgb, .colors = colors);
    pack_label_keys_args labels = uploaded->labels;
    labels.colors = colors;
    if (labels.values)
        LAUNCH_ARGS(dev, pack_label_keys, count, &labels);
}

sorted_points sort_cloud(device *dev, const uploaded_cloud *uploaded, const domain_frame *frame,
                         int depth)
{
    const size_t count = uploaded->cloud->count;
    point *points = DEVICE_ALLOCATE(dev, point, count);
    uint32_t *colors =
        uploaded->rgb || uploaded->labels.values ? DEVICE_ALLOCATE(dev, uint32_t, count) : NULL;
    quantize_cloud(dev, uploaded, frame, points, colors);
    return sort_quantized_points(dev, points, colors, count, depth);
}

void free_sorted_points(device *dev, sorted_points *sorted)
{
    device_free(dev, sorted->points);
    device_free(dev, sorted->colors);
    *sorted = (sorted_points){0};
}

noise_map upload_noise_map(device *dev, const host_noise_map *host_map)
{
    noise_map map = host_map->lists;
    map.entries = host_map->count ? device_upload_copy(dev, host_map->entries,
                                                       host_map->count * sizeof(noise_map_entry))
                                  : NULL;
    return map;
}

crop_region upload_crop_region(device *dev, const crop_region *crop)
{
    crop_region copy = *crop;
    copy.edges = device_upload_copy(dev, crop->edges, crop->edge_count * sizeof *crop->edges);
    copy.nodes = device_upload_copy(dev, crop->nodes, crop->node_count * sizeof *crop->nodes);
    return copy;
}

void free_uploaded_crop_region(device *dev, const crop_region *uploaded)
{
    device_free(dev, uploaded->edges);
    device_free(dev, uploaded->nodes);
}
