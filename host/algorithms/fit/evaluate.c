/* Evaluates the fitted function and its gradient at a caller's points. */
#include "host/algorithms/fit/field.h"
#include "host/base/sort.h"
#include "kernels/common/fit/spline.h"
#include "kernels/common/sampling/scale.h"

enum {
    EVALUATION_BATCH_SIZE = 1 << 18
}; /* points; limits the device memory that a call allocates */

static evaluate_spline_points_args make_evaluation_args(const ipia_field *field)
{
    stored_level levels[MAX_DEPTH + 1];
    const size_t level_count = (size_t)field->input.domain.depth - ROOT_DEPTH + 1;
    for (size_t i = 0; i < level_count; i++) {
        const grid_level *level = &field->levels[ROOT_DEPTH + i];
        levels[i] = (stored_level){level->grid, level->children, level->coefficients};
    }
    const size_t dimensions = field->input.domain.is_planar ? 2 : 3;
    const double unit = field->sign * field->input.domain.frame.side / (1 << ROOT_DEPTH);
    evaluate_spline_points_args args = {.frame = field->input.domain.frame,
                                        .unit = unit,
                                        .outside_value = unit * field->initial_value,
                                        .dimensions = (int)dimensions};
    memcpy(args.levels, levels, level_count * sizeof *levels);
    return args;
}

/* The same scale factors convert the points to ground coordinates and convert the gradients back.
 */
static void launch_evaluation(device *dev, const ipia_field *field,
                              evaluate_spline_points_args args, size_t count)
{
    const ground_frame *ground = &field->ground;
    if (!ground->is_scaled) {
        LAUNCH_ARGS(dev, evaluate_spline_points, count, &args);
        return;
    }
    scale_points_args scaling = {.source = {args.points, true},
                                 .result = DEVICE_ALLOCATE(dev, double, 3 * count)};
    memcpy(scaling.scale, ground->scale, sizeof scaling.scale);
    LAUNCH_ARGS(dev, scale_points, count, &scaling);
    args.points = scaling.result;
    LAUNCH_ARGS(dev, evaluate_spline_points, count, &args);
    device_free(dev, args.points);
    scaling.source = (positions){args.gradients, true};
    scaling.result = args.gradients;
    LAUNCH_ARGS(dev, scale_points, count, &scaling);
}

static void evaluate_batches(device *dev, const ipia_field *field, const double *points,
                             size_t count, double *values, double *gradients)
{
    evaluate_spline_points_args args = make_evaluation_args(field);
    const size_t dimensions = (size_t)args.dimensions,
                 capacity = count < EVALUATION_BATCH_SIZE ? count : EVALUATION_BATCH_SIZE;
    args.values = DEVICE_ALLOCATE(dev, double, capacity);
    args.gradients = DEVICE_ALLOCATE(dev, double, capacity *dimensions);
    for (size_t first = 0; first < count; first += EVALUATION_BATCH_SIZE) {
        const size_t batch_count =
            count - first < EVALUATION_BATCH_SIZE ? count - first : EVALUATION_BATCH_SIZE;
        args.points = device_map_input(dev, points + first * dimensions,
                                       batch_count * dimensions * sizeof(double));
        launch_evaluation(dev, field, args, batch_count);
        if (values)
            device_download(dev, values + first, args.values, batch_count * sizeof(double));
        if (gradients)
            device_download(dev, gradients + first * dimensions, args.gradients,
                            batch_count * dimensions * sizeof(double));
        device_free(dev, args.points);
    }
}

void evaluate_on_device(device *dev, const ipia_field *field, const double *points, size_t count,
                        double *values, double *gradients)
{
    evaluate_spline_points_args args = make_evaluation_args(field);
    args.points = points;
    args.values = values;
    args.gradients = gradients;
    launch_evaluation(dev, field, args, count);
}

ipia_status measure_check_points(device *dev, const ipia_field *field,
                                 double distances[MAX_CHECK_POINTS])
{
    enum { NOISE_DEVIATIONS = 4 };
    evaluate_spline_points_args args = make_evaluation_args(field);
    const size_t dimensions = (size_t)args.dimensions, count = field->input.check_point_count;
    double results[5 * MAX_CHECK_POINTS];

    args.points =
        device_map_input(dev, field->input.check_points, count * dimensions * sizeof(double));
    args.values = DEVICE_ALLOCATE(dev, double, 5 * count);
    TRY(dev->status);
    args.cell_sizes = args.values + count;
    args.gradients = args.cell_sizes + count;
    LAUNCH_ARGS(dev, evaluate_spline_points, count, &args);
    device_download(dev, results, args.values, (2 + dimensions) * count * sizeof *results);
    device_free(dev, args.points);
    device_free(dev, args.values);

    const scan_statistics *statistics = &field->input.statistics;
    for (size_t k = 0; k < count; k++) {
        const double *gradient = results + 2 * count + dimensions * k;
        const double gradient_norm =
            hypot(hypot(gradient[0], gradient[1]), dimensions == 3 ? gradient[2] : 0);
        const double distance =
            fmin(fabs(results[k]) / fmax(gradient_norm, 1e-9), field->input.domain.frame.side);
        const double tolerance =
            fmax(fmin(results[count + k], 16 * statistics->spacing + field->input.domain.cell_size),
                 NOISE_DEVIATIONS * statistics->noise);
        distances[k] = distance > tolerance ? -distance : distance;
    }
    return dev->status;
}

void report_fit_distances(double *distances, size_t count, run_report *report)
{
    size_t outlier_count = 0;
    for (size_t k = 0; k < count; k++) {
        outlier_count += distances[k] < 0;
        distances[k] = fabs(distances[k]);
    }
    sort_doubles(distances, count);
    report->median_distance = distances[count / 2];
    report->p95_distance = distances[count * 19 / 20];
    report->unexplained_fraction = (double)outlier_count / (double)count;
}

ipia_status ipia_field_evaluate(ipia_field *field, const double *points, size_t count,
                                double *values, double *gradients)
{
    if (!field || (count > 0 && !points))
        return FAIL(IPIA_ERROR_ARGUMENT, "field is NULL, or points is NULL and count is not 0");
    device *dev = &field->context->dev;
    thread_scope scope;
    enter_thread_scope(field->thread_count, &scope);
    device_begin(dev, dev);
    evaluate_batches(dev, field, points, count, values, gradients);
    device_free_all(dev, dev);
    leave_thread_scope(&scope);
    return dev->status;
}
