/* The public functions that create a cloud from the caller's arrays, and its accessors. */
#include "host/device/cuda_module.h"
#include "host/device/resident.h"
#include "host/model/options.h"

static ipia_status check_arrays(const void *points, size_t count, int dimensions,
                                ipia_cloud **cloud)
{
    if (!cloud)
        return FAIL(IPIA_ERROR_ARGUMENT, "the output pointer cloud is NULL");
    *cloud = NULL;
    if (dimensions != 2 && dimensions != 3)
        return FAIL(IPIA_ERROR_ARGUMENT, "dimensions is %d, but must be 2 or 3", dimensions);
    if (count == 0)
        return FAIL(IPIA_ERROR_DATA, "there are no points");
    return points ? IPIA_OK : FAIL(IPIA_ERROR_ARGUMENT, "points is NULL");
}

static ipia_status create_cloud(const double *points, const float *normals, const uint8_t *colors,
                                const double *sensors, size_t count, int dimensions,
                                const attribute_list *attributes, const double *values,
                                ipia_cloud **cloud)
{
    TRY(check_arrays(points, count, dimensions, cloud));
    TRY(check_labels(attributes, values, count));
    for (size_t i = 0; sensors && i < count; i++)
        if (is_finite_position(points + 3 * i) && !is_finite_position(sensors + 3 * i))
            return FAIL(IPIA_ERROR_ARGUMENT, "the sensor of point %zu is not finite", i);
    TRY(cloud_allocate(count,
                       (cloud_layout){.is_double = true,
                                      .has_normals = normals != NULL,
                                      .has_colors = colors != NULL,
                                      .has_view_directions = sensors != NULL,
                                      .attribute_count = attributes->count},
                       cloud));
    ipia_cloud *result = *cloud;
    result->dimensions = dimensions;
    result->attributes = *attributes;
    if (values)
        memcpy(result->attribute_values, values, count * attributes->count * sizeof *values);
    const size_t width = (size_t)dimensions;
#pragma omp parallel for if (count > 16384)
    for (size_t i = 0; i < count; i++) {
        for (size_t axis = 0; axis < 3; axis++) {
            ((double *)result->xyz)[3 * i + axis] = axis < width ? points[width * i + axis] : 0;
            if (normals)
                result->normals[3 * i + axis] = axis < width ? normals[width * i + axis] : 0;
            if (colors)
                result->colors[3 * i + axis] = colors[3 * i + axis];
            if (sensors)
                result->view_directions[3 * i + axis] =
                    (float)(sensors[3 * i + axis] - points[3 * i + axis]);
        }
    }
    cloud_finalize(result);
    if (result->count > 0)
        return IPIA_OK;
    ipia_cloud_free(result);
    *cloud = NULL;
    return FAIL(IPIA_ERROR_DATA, "none of the points is finite");
}

ipia_status ipia_cloud_create(const double *points, const float *normals, const uint8_t *colors,
                              size_t count, int dimensions, ipia_cloud **cloud)
{
    return create_cloud(points, normals, colors, NULL, count, dimensions, &(attribute_list){0},
                        NULL, cloud);
}

ipia_status ipia_cloud_create_seen(const double *points, const float *normals,
                                   const uint8_t *colors, const double *sensors, size_t count,
                                   ipia_cloud **cloud)
{
    return create_cloud(points, normals, colors, sensors, count, 3, &(attribute_list){0}, NULL,
                        cloud);
}

ipia_status ipia_cloud_create_carrying(const double *points, const float *normals,
                                       const uint8_t *colors, const double *sensors,
                                       const double *values, size_t count,
                                       const ipia_options *options, ipia_cloud **cloud)
{
    ipia_options validated;
    attribute_list attributes;
    TRY(check_arrays(points, count, 3, cloud));
    TRY(load_options(options, &validated));
    TRY(parse_attribute_list(&validated, &attributes));
    if (!values || attributes.count == 0)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "values is NULL, or options->carry and carry_labels are empty");
    return create_cloud(points, normals, colors, sensors, count, 3, &attributes, values, cloud);
}

static bool is_valid_array(const ipia_array *array, int last_type)
{
    return !array || (array->data && array->type >= IPIA_FLOAT32 && array->type <= last_type);
}

ipia_status ipia_cloud_create_cuda_carrying(const ipia_array *points, const ipia_array *normals,
                                            const ipia_array *colors, const ipia_array *sensors,
                                            const ipia_array *fields, size_t count,
                                            const ipia_options *options, ipia_cloud **cloud)
{
    ipia_options validated;
    attribute_list attributes;
    TRY(check_arrays(points, count, 3, cloud));
    TRY(load_options(options, &validated));
    TRY(parse_attribute_list(&validated, &attributes));
    if (!is_valid_array(points, IPIA_FLOAT64) || !is_valid_array(normals, IPIA_FLOAT64) ||
        !is_valid_array(colors, IPIA_UINT8) || !is_valid_array(sensors, IPIA_FLOAT64))
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "points, normals, colors or sensors has NULL data, or a type other than "
                    "float32 or float64; only colors may be uint8");
    for (uint32_t k = 0; k < attributes.count; k++)
        if (!fields || !is_valid_array(&fields[k], IPIA_INT64))
            return FAIL(IPIA_ERROR_ARGUMENT, "fields[%u] (%s) has no data, or an unknown type", k,
                        attributes.names[k]);
    const backend_ops *cuda = nullptr;
    bool has_driver = false;
    TRY(load_cuda_backend(&cuda, &has_driver));
    const source_arrays source = {.points = points,
                                  .normals = normals,
                                  .colors = colors,
                                  .sensors = sensors,
                                  .fields = fields,
                                  .carried = &attributes,
                                  .count = count};
    return resident_create(cuda, validated.device, &source, cloud);
}

ipia_status ipia_cloud_create_cuda(const ipia_array *points, const ipia_array *normals,
                                   const ipia_array *colors, size_t count, int device_number,
                                   ipia_cloud **cloud)
{
    ipia_options options = ipia_default_options();
    options.device = device_number;
    return ipia_cloud_create_cuda_carrying(points, normals, colors, nullptr, nullptr, count,
                                           &options, cloud);
}

size_t ipia_cloud_count(const ipia_cloud *cloud)
{
    return cloud->count;
}

void ipia_cloud_bounds(const ipia_cloud *cloud, double min[3], double max[3])
{
    memcpy(min, cloud->min, sizeof cloud->min);
    memcpy(max, cloud->max, sizeof cloud->max);
}

void ipia_cloud_copy_points(const ipia_cloud *cloud, double *points)
{
    const size_t count = cloud->count;
    if (get_host_cloud(&cloud) != IPIA_OK)
        memset(points, 0xFF, 3 * count * sizeof *points); /* NaN */
    else
        for (size_t i = 0; i < count; i++)
            cloud_get_point(cloud, i, points + 3 * i);
}

const float *ipia_cloud_normals(const ipia_cloud *cloud)
{
    return get_host_cloud(&cloud) == IPIA_OK ? cloud->normals : NULL;
}

const uint8_t *ipia_cloud_colors(const ipia_cloud *cloud)
{
    return get_host_cloud(&cloud) == IPIA_OK ? cloud->colors : NULL;
}

const char *ipia_cloud_crs(const ipia_cloud *cloud)
{
    return cloud->crs;
}
