#include "host/device/resident.h"
#include "kernels/common/sampling/import.h"

#include <stdlib.h>

constexpr size_t MAX_RANGES = 4096;
static_assert((int)MAX_ATTRIBUTES <= (int)MAX_IMPORTED_FIELDS);

typedef struct resident_cloud {
    cloud_arrays arrays;
    size_t count, range_count;
    /* The arrays belong to one of these two. The storage's lock also guards `host_copy`. */
    device_storage *storage;
    device *job_device;
    ipia_cloud *host_copy;
    range_summary summaries[];
} resident_cloud;

static resident_cloud *get_resident(const ipia_cloud *cloud)
{
    return (resident_cloud *)cloud->store;
}

cloud_arrays get_cloud_arrays(const ipia_cloud *cloud)
{
    return is_resident(cloud) ? get_resident(cloud)->arrays
                              : (cloud_arrays){.coordinates = cloud_get_positions(cloud),
                                               .normals = cloud->normals,
                                               .colors = cloud->colors,
                                               .sensor_offsets = cloud->view_directions,
                                               .values = cloud->attribute_values};
}

const device *get_cloud_device(const ipia_cloud *cloud)
{
    return get_storage_device(get_resident(cloud)->storage);
}

static const range_summary *find_range(const resident_cloud *r, size_t index)
{
    return &r->summaries[((index + 1) * r->range_count - 1) / r->count];
}

static void peek_point(const void *store, size_t index, double position[3])
{
    memcpy(position, find_range(store, index)->example, 3 * sizeof *position);
}

void peek_sensor(const ipia_cloud *cloud, size_t index, double position[3])
{
    const float *offset = is_resident(cloud) ? find_range(cloud->store, index)->sensor_offset
                                             : cloud->view_directions + 3 * index;
    cloud_fetch_point(cloud, index, position);
    for (int axis = 0; axis < 3; axis++)
        position[axis] += offset[axis];
}

static void free_job_arrays(resident_cloud *r)
{
    const cloud_arrays *arrays = &r->arrays;
    DEVICE_FREE(r->job_device, arrays->coordinates.xyz, arrays->normals, arrays->colors,
                arrays->sensor_offsets, arrays->values);
    r->arrays = (cloud_arrays){};
}

void free_cloud_arrays(ipia_cloud *cloud)
{
    if (is_resident(cloud))
        free_job_arrays(get_resident(cloud));
    cloud_free_points(cloud);
}

static void close_resident(const void *store)
{
    resident_cloud *r = (resident_cloud *)store;
    if (r->storage)
        free_storage_blocks(r->storage, r);
    else
        free_job_arrays(r);
    release_storage(r->storage);
    ipia_cloud_free(r->host_copy);
    free(r);
}

static size_t count_ranges(size_t point_count)
{
    return point_count < MAX_RANGES ? point_count : MAX_RANGES;
}

static bounding_box summarize_points(device *dev, summarize_ranges_args args,
                                     range_summary *summaries)
{
    args.range_count = count_ranges(args.count);
    const size_t bytes = args.range_count * sizeof *summaries;
    args.summaries = device_map_output(dev, summaries, bytes);
    LAUNCH_ARGS(dev, summarize_ranges, args.range_count, &args);
    device_collect_output(dev, summaries, args.summaries, bytes);
    bounding_box bounds = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}};
    for (size_t k = 0; dev->status == IPIA_OK && k < args.range_count; k++) {
        for (int axis = 0; axis < 3; axis++) { /* adding 0 turns -0 into 0 */
            const double min = summaries[k].box.min[axis], max = summaries[k].box.max[axis];
            bounds.min[axis] = min < bounds.min[axis] ? min + 0.0 : bounds.min[axis];
            bounds.max[axis] = max > bounds.max[axis] ? max + 0.0 : bounds.max[axis];
        }
    }
    return bounds;
}

ipia_status compute_bounds(device *dev, positions points, size_t count, bounding_box *bounds)
{
    range_summary *summaries = malloc(count_ranges(count) * sizeof *summaries);
    if (!summaries)
        return OUT_OF_MEMORY();
    *bounds = summarize_points(dev, (summarize_ranges_args){.coordinates = points, .count = count},
                               summaries);
    free(summaries);
    return dev->status;
}

static ipia_status check_import(const import_totals *totals)
{
    if (totals->max_color_bits > float_to_bits(255))
        return FAIL(IPIA_ERROR_ARGUMENT, "colors must run from 0 to 255, or be floats from 0 to 1");
    if (totals->has_invalid_sensor)
        return FAIL(IPIA_ERROR_ARGUMENT, "the sensor of a point is not finite");
    if (totals->has_invalid_label)
        return FAIL(IPIA_ERROR_DATA,
                    "a label is not a whole number below 2^31: carry that field as a number");
    return IPIA_OK;
}

/* Stream compaction of the finite points that are not dropped. */
static ipia_status import_arrays(device *dev, import_args args, size_t count, ipia_cloud *cloud)
{
    resident_cloud *r = get_resident(cloud);
    args.offsets = device_allocate_counts(dev, count);
    args.totals = DEVICE_ALLOCATE_ZEROS(dev, import_totals, 1);
    LAUNCH_ARGS(dev, flag_importable_points, count, &args);
    cloud->count = r->count = device_scan(dev, args.offsets, count);
    cloud->is_double = args.points.type == IPIA_FLOAT64;
    args.xyz = device_allocate(dev, r->count * get_position_bytes(cloud->is_double));
    args.output_normals = args.normals.data ? DEVICE_ALLOCATE(dev, float, 3 * r->count) : nullptr;
    args.output_colors = args.colors.data ? DEVICE_ALLOCATE(dev, uint8_t, 3 * r->count) : nullptr;
    args.sensor_offsets = args.sensors.data ? DEVICE_ALLOCATE(dev, float, 3 * r->count) : nullptr;
    args.values =
        args.field_count ? DEVICE_ALLOCATE(dev, double, r->count *args.field_count) : nullptr;
    LAUNCH_ARGS(dev, import_points, count, &args);
    r->arrays = (cloud_arrays){.coordinates = {args.xyz, cloud->is_double},
                               .normals = args.output_normals,
                               .colors = args.output_colors,
                               .sensor_offsets = args.sensor_offsets,
                               .values = args.values};
    r->range_count = count_ranges(r->count);
    const bounding_box bounds =
        summarize_points(dev,
                         (summarize_ranges_args){.coordinates = r->arrays.coordinates,
                                                 .sensor_offsets = args.sensor_offsets,
                                                 .count = r->count},
                         r->summaries);
    memcpy(cloud->min, bounds.min, sizeof bounds.min);
    memcpy(cloud->max, bounds.max, sizeof bounds.max);
    import_totals totals;
    device_download(dev, &totals, args.totals, sizeof totals);
    DEVICE_FREE(dev, args.offsets, args.totals);
    TRY(dev->status);

    cloud->skipped_count = count - r->count;
    cloud->has_stored_normals = args.output_normals && totals.invalid_normal_count < r->count;
    cloud->has_stored_colors = args.output_colors != nullptr;
    cloud->has_stored_directions = args.sensor_offsets != nullptr;
    cloud->has_stored_values = args.values != nullptr;
    cloud->unusable_normal_count = cloud->has_stored_normals ? totals.invalid_normal_count : 0;
    if (!cloud->has_stored_normals) {
        device_free(dev, args.output_normals);
        r->arrays.normals = nullptr;
    }
    return check_import(&totals);
}

static ipia_status allocate_resident(size_t count, ipia_cloud **cloud)
{
    TRY(check_point_count(count));
    resident_cloud *r = malloc(sizeof *r + count_ranges(count) * sizeof *r->summaries);
    *cloud = r ? malloc(sizeof **cloud) : nullptr;
    if (!*cloud) {
        free(r);
        return OUT_OF_MEMORY();
    }
    *r = (resident_cloud){};
    **cloud = (ipia_cloud){
        .dimensions = 3, .fetch_point = peek_point, .store = r, .close_store = close_resident};
    return IPIA_OK;
}

static ipia_status free_on_failure(ipia_status status, ipia_cloud **cloud)
{
    if (status != IPIA_OK) {
        ipia_cloud_free(*cloud);
        *cloud = nullptr;
    }
    return status;
}

static ipia_array get_array_or_empty(const ipia_array *array)
{
    return array ? *array : (ipia_array){};
}

static ipia_status import_into_storage(device_storage *storage, const source_arrays *source,
                                       ipia_cloud **cloud)
{
    TRY(allocate_resident(source->count, cloud));
    resident_cloud *r = get_resident(*cloud);
    r->storage = retain_storage(storage);
    import_args args = {.points = *source->points,
                        .normals = get_array_or_empty(source->normals),
                        .colors = get_array_or_empty(source->colors),
                        .sensors = get_array_or_empty(source->sensors)};
    if (source->carried) {
        (*cloud)->attributes = *source->carried;
        args.first_label = source->carried->numeric_count;
        for (; args.field_count < source->carried->count; args.field_count++)
            args.fields[args.field_count] = source->fields[args.field_count];
    }
    device *dev = lock_storage(storage, r);
    device_wait_all_streams(dev);
    ipia_status status = import_arrays(dev, args, source->count, *cloud);
    unlock_storage(storage);
    if (status == IPIA_OK && r->count == 0)
        status = FAIL(IPIA_ERROR_DATA, "none of the points is finite");
    return free_on_failure(status, cloud);
}

ipia_status resident_create(const backend_ops *ops, int device_index, const source_arrays *source,
                            ipia_cloud **cloud)
{
    device_storage *storage = nullptr;
    TRY(acquire_storage(ops, device_index, &storage));
    const ipia_status status = import_into_storage(storage, source, cloud);
    release_storage(storage);
    return status;
}

ipia_status copy_resident_filtered(device *dev, const ipia_cloud *cloud, const uint8_t *dropped,
                                   ipia_cloud **filtered)
{
    const cloud_arrays arrays = get_cloud_arrays(cloud);
    import_args args = {
        .points = {arrays.coordinates.xyz, {3, 1}, cloud->is_double ? IPIA_FLOAT64 : IPIA_FLOAT32},
        .normals = {arrays.normals, {3, 1}, IPIA_FLOAT32},
        .colors = {arrays.colors, {3, 1}, IPIA_UINT8},
        .sensors = {arrays.sensor_offsets, {3, 1}, IPIA_FLOAT32},
        .has_relative_sensors = true,
        .dropped = dropped};
    TRY(allocate_resident(cloud->count, filtered));
    get_resident(*filtered)->job_device = dev;
    if (count_labels(&cloud->attributes)) {
        (*filtered)->attributes = cloud->attributes;
        args.first_label = args.field_count = cloud->attributes.count;
        for (uint32_t k = 0; k < args.field_count; k++)
            args.fields[k] = (ipia_array){arrays.values + k, {args.field_count, 1}, IPIA_FLOAT64};
    }
    return free_on_failure(import_arrays(dev, args, cloud->count, *filtered), filtered);
}

static ipia_status download_cloud(device *dev, const ipia_cloud *cloud, ipia_cloud **host_copy)
{
    const cloud_arrays arrays = get_cloud_arrays(cloud);
    const size_t count = cloud->count;
    TRY(cloud_allocate(count, get_cloud_layout(cloud), host_copy));
    ipia_cloud *copy = *host_copy;
    copy->attributes = cloud->attributes;
    device_download(dev, copy->xyz, arrays.coordinates.xyz,
                    count * get_position_bytes(cloud->is_double));
    if (copy->normals)
        device_download(dev, copy->normals, arrays.normals, 3 * count * sizeof(float));
    if (copy->colors)
        device_download(dev, copy->colors, arrays.colors, 3 * count);
    if (copy->view_directions)
        device_download(dev, copy->view_directions, arrays.sensor_offsets,
                        3 * count * sizeof(float));
    if (copy->attribute_values)
        device_download(dev, copy->attribute_values, arrays.values,
                        count * copy->attributes.count * sizeof(double));
    cloud_finalize(copy);
    return free_on_failure(dev->status, host_copy);
}

ipia_status get_host_cloud(const ipia_cloud **cloud)
{
    if (!is_resident(*cloud))
        return IPIA_OK;
    resident_cloud *r = get_resident(*cloud);
    device *dev = lock_storage(r->storage, nullptr);
    const ipia_status status = r->host_copy ? IPIA_OK : download_cloud(dev, *cloud, &r->host_copy);
    *cloud = status == IPIA_OK ? r->host_copy : *cloud;
    unlock_storage(r->storage);
    return status;
}
