/* Building the rows of B for the paper's method: f = 0 at each point p, f = epsilon at p + sigma n,
 * and the caller's constraints. */
#include "host/pipeline/pipeline.h"
#include "kernels/common/sampling/samples.h"

#include <stdlib.h>

constexpr double DEFAULT_SIGMA = 0.5; /* the normal offset, in cells */

typedef struct constraint_set {
    double *xyz;
    float *targets;
    size_t count;
} constraint_set;

/* Splits options->constraints into positions and targets, and expands the box from `min` to `max`
 * to contain them. */
static ipia_status split_constraints(const ipia_options *options, const ground_frame *ground,
                                     const domain *scan_domain, constraint_set *constraints,
                                     double min[3], double max[3])
{
    const size_t width = scan_domain->is_planar ? 2 : 3;
    constraints->count = options->constraint_count;
    constraints->xyz = calloc(3 * constraints->count + 1, sizeof *constraints->xyz);
    constraints->targets = calloc(constraints->count + 1, sizeof *constraints->targets);
    if (!constraints->xyz || !constraints->targets)
        return OUT_OF_MEMORY();
    for (size_t i = 0; i < constraints->count; i++) {
        const double *row = options->constraints + i * (width + 1);
        bool is_valid = fabs(row[width] / scan_domain->cell_size) < 1e12;
        for (size_t axis = 0; axis < width; axis++) {
            const double coordinate = row[axis] * get_axis_scale(ground, (int)axis);
            is_valid &= fabs(coordinate) < 1e300;
            constraints->xyz[3 * i + axis] = coordinate;
            min[axis] = fmin(min[axis], coordinate);
            max[axis] = fmax(max[axis], coordinate);
        }
        if (!is_valid)
            return FAIL(IPIA_ERROR_ARGUMENT,
                        "constraint %zu is not finite, or is out of range: its value must be below "
                        "10^12 cell sizes",
                        i);
        constraints->targets[i] = (float)(row[width] / scan_domain->cell_size);
    }
    return IPIA_OK;
}

static size_t count_rows_per_point(const ipia_options *options)
{
    return options->offsets == IPIA_OFFSETS_NONE   ? 1
           : options->offsets == IPIA_OFFSETS_BOTH ? 3
                                                   : 2;
}

static ipia_status create_row_samples(job *current_job, const uploaded_cloud *uploaded,
                                      const constraint_set *constraints, double sigma,
                                      fit_input *input)
{
    device *dev = current_job->dev;
    const ipia_options *options = current_job->options;
    const size_t point_count = uploaded->cloud->count, offset_count = count_rows_per_point(options);
    const size_t count = offset_count * point_count + constraints->count;
    const double epsilon =
        (options->epsilon > 0 ? options->epsilon : sigma) / input->domain.cell_size;
    if (epsilon < 1e-12 || epsilon > 1e12)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "epsilon is %g cell sizes, and must be from 10^-12 to 10^12", epsilon);
    if (count >= NO_INDEX)
        return FAIL(IPIA_ERROR_LIMIT, "%zu rows are more than the limit of 2^32", count);
    point *rows = DEVICE_ALLOCATE(dev, point, count);
    uint32_t *colors = uploaded->rgb ? DEVICE_ALLOCATE_ZEROS(dev, uint32_t, count) : NULL;
    TRY(dev->status);

    const double *origin = input->domain.frame.origin, signs[3] = {0, 1, -1};
    quantize_paper_rows_args args = {.coordinates = uploaded->coordinates,
                                     .normals = uploaded->normals,
                                     .origin = {origin[0], origin[1], origin[2]},
                                     .scale = 0x1p32 / input->domain.frame.side};
    for (size_t k = 0; k < offset_count; k++) {
        args.offset = signs[k] * sigma;
        args.target = (float)(signs[k] * epsilon);
        args.points = rows + k * point_count;
        LAUNCH_ARGS(dev, quantize_paper_rows, point_count, &args);
    }
    args.coordinates = (positions){
        device_map_input(dev, constraints->xyz, 3 * constraints->count * sizeof(double)), true};
    args.targets = device_map_input(dev, constraints->targets, constraints->count * sizeof(float));
    args.offset = 0;
    args.points = rows + offset_count * point_count;
    LAUNCH_ARGS(dev, quantize_paper_rows, constraints->count, &args);
    device_free(dev, args.coordinates.xyz);
    device_free(dev, args.targets);
    if (colors)
        LAUNCH(dev, pack_colors, point_count, .rgb = uploaded->rgb, .colors = colors);

    sorted_points sorted = sort_quantized_points(dev, rows, colors, count, input->domain.depth);
    const sample_level level = {.samples = DEVICE_ALLOCATE(dev, sample, count),
                                .count = (uint32_t)count};
    LAUNCH(dev, convert_rows_to_samples, count, .points = sorted.points, .colors = sorted.colors,
           .samples = level.samples);
    input->samples = (pyramid){.finest_depth = input->domain.depth};
    for (int depth = FIRST_DEPTH; depth <= input->domain.depth; depth++)
        input->samples.levels[depth] = level;
    free_sorted_points(dev, &sorted);
    return dev->status;
}

/* input->domain provides the cell size. It is rebuilt to contain the offset points and the
 * constraints. */
static ipia_status build_cloud_rows(job *current_job, uploaded_cloud *uploaded, ipia_field *field)
{
    fit_input *input = &field->input;
    TRY(job_begin_stage(current_job, STAGE_SORT, 0.3));
    const domain initial = input->domain;
    const double sigma = current_job->options->sigma > 0 ? current_job->options->sigma
                                                         : DEFAULT_SIGMA * initial.cell_size;
    double min[3], max[3];
    ipia_cloud_bounds(uploaded->cloud, min, max);
    for (int axis = 0; axis < (initial.is_planar ? 2 : 3); axis++) {
        min[axis] -= sigma;
        max[axis] += sigma;
    }
    constraint_set constraints = {NULL, NULL, 0};
    ipia_status status =
        split_constraints(current_job->options, &field->ground, &initial, &constraints, min, max);
    if (status == IPIA_OK)
        status = make_domain(min, max, initial.cell_size, initial.is_planar, &input->domain);
    if (status == IPIA_OK)
        status = create_row_samples(current_job, uploaded, &constraints, sigma, input);
    free(constraints.xyz);
    free(constraints.targets);
    free_uploaded_cloud(current_job->dev, uploaded);
    return status;
}

/* Creates a cloud from the merged samples and their estimated normals. */
static ipia_status convert_samples_to_cloud(device *dev, const fit_input *input, bool has_colors,
                                            ipia_cloud **cloud)
{
    sample *samples = NULL;
    const sample_level level = input->samples.levels[input->domain.depth];
    TRY(download_samples(dev, level, &samples));
    const ipia_status status = cloud_allocate(
        level.count,
        (cloud_layout){.is_double = true, .has_normals = true, .has_colors = has_colors}, cloud);
    const domain_frame *frame = &input->domain.frame;
    for (size_t i = 0; status == IPIA_OK && i < 3 * (size_t)level.count; i++) {
        const sample *s = &samples[i / 3];
        const size_t axis = i % 3;
        cloud_set_coordinate(*cloud, i,
                             frame->origin[axis] + frame->side * 0x1p-32 * s->position[axis]);
        (*cloud)->normals[i] = s->target[axis];
        if (has_colors)
            (*cloud)->colors[i] = (uint8_t)get_color_channel(s->color, (int)axis);
    }
    if (status == IPIA_OK)
        cloud_finalize(*cloud);
    free(samples);
    return status;
}

/* Creates one sample per row, in memory. If normals were estimated, the merged samples replace the
 * cloud's points. */
ipia_status make_paper_rows(pipeline *p)
{
    job *current_job = p->job;
    const ipia_cloud *cloud = p->cloud;
    fit_input *input = &p->field->input;
    device *dev = current_job->dev;
    const bool has_colors = input->has_colors;
    if (current_job->options->constraint_count > MAX_POINTS)
        return FAIL(IPIA_ERROR_LIMIT, "there are more than %u constraints", MAX_POINTS);
    if (!input->has_estimated_normals) {
        uploaded_cloud uploaded = upload_cloud(dev, cloud, cloud->normals, has_colors);

        return build_cloud_rows(current_job, &uploaded, p->field);
    }
    ipia_cloud *oriented = NULL;
    TRY(p->store->update_pyramid(p, false));
    TRY(convert_samples_to_cloud(dev, input, has_colors, &oriented));
    sample_level finest = extract_finest_level(dev, &input->samples);
    free_sample_level(dev, &finest);
    uploaded_cloud uploaded = upload_cloud(dev, oriented, oriented->normals, has_colors);
    const ipia_status status = build_cloud_rows(current_job, &uploaded, p->field);
    ipia_cloud_free(oriented);
    return status;
}
