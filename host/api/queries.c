/* The public queries whose points and results are on a device. */
#include "host/algorithms/fit/field.h"
#include "host/algorithms/measure/distances.h"
#include "host/api/compare.h"
#include "host/device/tensor.h"
#include "kernels/common/sampling/import.h"
#include "kernels/common/sampling/scale.h"

#include <stdlib.h>

/* Checks the arguments, and sets `*packed` to the points as packed doubles. Call end_query
 * afterward, even on failure. */
static ipia_status begin_query(ipia_context *context, const ipia_array *points, size_t count,
                               int device_number, const double **packed)
{
    device *dev = &context->dev;
    device_begin(dev, dev);
    if (!points || (count > 0 && !points->data) ||
        (points->type != IPIA_FLOAT32 && points->type != IPIA_FLOAT64))
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "points has NULL data, or a type other than float32 or float64");
    if (dev->backend.ops->shares_host_memory || dev->index != device_number)
        return FAIL(IPIA_ERROR_DEVICE, "points is on CUDA device %d, and the context is not",
                    device_number);
    TRY(check_point_count(count));
    TRY(attach_storage(context));
    device_wait_all_streams(dev);
    const pack_rows_args args = {.source = *points,
                                 .packed = DEVICE_ALLOCATE(dev, double, 3 * count)};
    LAUNCH_ARGS(dev, pack_rows, count, &args);
    *packed = args.packed;
    return dev->status;
}

/* Waits for the results, and frees them after a failure. */
static ipia_status end_query(device *dev, ipia_status status, ipia_tensor **results[],
                             size_t result_count)
{
    device_wait(dev);
    device_free_all(dev, dev);
    status = status == IPIA_OK ? dev->status : status;
    for (size_t k = 0; status != IPIA_OK && k < result_count; k++) {
        ipia_tensor_free(*results[k]);
        *results[k] = nullptr;
    }
    return status;
}

static ipia_status evaluate_tensors(ipia_field *field, const ipia_array *points, size_t count,
                                    int device_number, ipia_tensor **values,
                                    ipia_tensor **gradients)
{
    ipia_context *context = field->context;
    const double *packed = nullptr;
    TRY(begin_query(context, points, count, device_number, &packed));
    TRY(create_tensor(context->storage, (tensor_shape){IPIA_FLOAT64, count, 0}, values));
    TRY(create_tensor(context->storage, (tensor_shape){IPIA_FLOAT64, count, 3}, gradients));
    evaluate_on_device(&context->dev, field, packed, count, ipia_tensor_data(*values),
                       ipia_tensor_data(*gradients));
    return IPIA_OK;
}

ipia_status ipia_field_evaluate_cuda(ipia_field *field, const ipia_array *points, size_t count,
                                     int device_number, ipia_tensor **values,
                                     ipia_tensor **gradients)
{
    if (!values || !gradients)
        return FAIL(IPIA_ERROR_ARGUMENT, "values or gradients is NULL");
    *values = *gradients = nullptr;
    if (!field || field->input.domain.is_planar)
        return FAIL(IPIA_ERROR_ARGUMENT, "field is NULL or planar");
    return end_query(&field->context->dev,
                     evaluate_tensors(field, points, count, device_number, values, gradients),
                     (ipia_tensor * *[]){values, gradients}, 2);
}

static ipia_status measure_tensor(ipia_context *context, const ipia_mesh *mesh,
                                  const ipia_array *points, size_t count, int device_number,
                                  ipia_tensor **distances)
{
    const double *packed = nullptr;
    TRY(begin_query(context, points, count, device_number, &packed));
    TRY(create_tensor(context->storage, (tensor_shape){IPIA_FLOAT64, count, 0}, distances));
    ground_comparison comparison;
    ipia_status status = prepare_comparison(mesh, nullptr, &comparison);
    const double *scale = comparison.point_scale;
    if (comparison.scales_points)
        LAUNCH(&context->dev, scale_points, count, .scale = {scale[0], scale[1], scale[2]},
               .source = {packed, true}, .result = (double *)packed);
    const distance_query query = {
        .points = {packed, true}, .count = count, .distances = ipia_tensor_data(*distances)};
    if (status == IPIA_OK && count > 0)
        status = measure_device_query(&context->dev, comparison.mesh, &query);
    free(comparison.view.vertices);
    return status;
}

ipia_status ipia_mesh_distances_cuda(ipia_context *context, const ipia_mesh *mesh,
                                     const ipia_array *points, size_t count, int device_number,
                                     ipia_tensor **distances)
{
    if (!distances)
        return FAIL(IPIA_ERROR_ARGUMENT, "distances is NULL");
    *distances = nullptr;
    if (!mesh)
        return FAIL(IPIA_ERROR_ARGUMENT, "mesh is NULL");
    ipia_context *temporary = nullptr;
    if (!context) {
        ipia_options options = ipia_default_options();
        options.backend = IPIA_BACKEND_CUDA;
        options.device = device_number;
        TRY(ipia_context_create(&options, &temporary));
        context = temporary;
    }
    const ipia_status status = end_query(
        &context->dev, measure_tensor(context, mesh, points, count, device_number, distances),
        &distances, 1);
    ipia_context_free(temporary);
    return status;
}
