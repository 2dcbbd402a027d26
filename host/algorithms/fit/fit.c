/* The coarse-to-fine loop over levels, for both methods and both back ends. */
#include "host/algorithms/fit/fitting.h"
#include "host/algorithms/fit/parameters.h"
#include "kernels/common/tiles/stored_bricks.h"
#include "kernels/common/visibility/carving.h"

#include <omp.h>

/* The samples that a level needs for classify_closure; fewer suffice if the scan is already known
 * to be open. */
enum { MIN_CLOSURE_SAMPLES = 2500, MIN_OPEN_SAMPLES = 200 };

/* Until the closure is classified, every level is refined uniformly. Widely separated scans have
 * few samples on a level whose zero level set, between them, already fills this many bricks, so
 * this count forces the classification. */
constexpr size_t MAX_UNIFORM_BRICKS = 16384;

/* A sparse sample is not an outlier if this many of the nine samples centered on it are coplanar. A
 * solid needs more, since a spurious component harms it more than an open scan. */
enum { OPEN_MIN_COPLANAR = 3, SOLID_MIN_COPLANAR = 7 };

/* A scan is open if more than this fraction of its closed surface is unsupported by points. An
 * object with an unscanned base has less; a box without a top has more. */
constexpr double MAX_UNSUPPORTED_FRACTION = 0.1;

static sample_level get_fit_samples(const fit_state *f, int depth)
{
    sample_level sample_set = f->input->samples.levels[depth];
    sample_set.stats = f->field->surface.ignores_stats ? NULL : sample_set.stats;
    return sample_set;
}

static solver_parameters get_solver_parameters(const fit_state *f, int depth)
{
    const fit_input *input = f->input;
    const level_properties info = {.remaining_levels = input->domain.depth - depth,
                                   .depth = depth,
                                   .cell_size = input->domain.frame.side / (1 << depth),
                                   .points_per_sample = (double)input->point_count /
                                                        get_level_sample_count(input, depth),
                                   .normals_estimated = input->has_estimated_normals,
                                   .is_open = f->field->surface.is_open};
    return f->is_paper_method
               ? get_paper_parameters(f->job->options)
               : get_multilevel_parameters(f->job->options, &input->statistics, &info);
}

/* Unless `prior_args` is NULL, compute_sample_priors runs before the solve. */
static ipia_status solve_level(fit_state *f, grid_level *level, const sample *samples,
                               compute_sample_priors_args *prior_args,
                               const solver_parameters *parameters)
{
    device *dev = f->job->dev;
    level_report *result = &f->field->report.levels[level->grid.depth];
    collocation b = {.grid = level->grid,
                     .samples = samples,
                     .sample_count = level->solved_count,
                     .rows_per_sample = f->is_paper_method ? 1 : 4,
                     .kind = f->job->options->operator_kind};
    const solver_memory memory = allocate_solver_memory(dev, &b);
    if (prior_args) {
        prior_args->priors = (sample_prior *)memory.weights;
        LAUNCH_ARGS(dev, compute_sample_priors,
                    (size_t)level->grid.active_count * prior_args->items_per_brick, prior_args);
    }
    device_build_operator(dev, &b);
    *result = (level_report){.sample_count = b.sample_count,
                             .brick_count = level->grid.count,
                             .active_brick_count = level->grid.active_count,
                             .operator_kind = b.kind};

    ipia_status status =
        solve_correction(f->job, &b, parameters, &memory, level->coefficients, result);
    if (status == IPIA_OK) {
        smooth_weak_coefficients(dev, level, parameters, &memory);
        if (f->input->range_images.slot_count && f->field->surface.is_open &&
            f->field->surface.is_trimmed)
            LAUNCH(dev, carve_coefficients, level->grid.active_count,
                   .table = f->input->range_images, .grid = level->grid,
                   .step = memory.inverse_diagonal, .damping = parameters->damping,
                   .coefficients = level->coefficients);
        status = job_begin_stage(f->job, STAGE_CHANNELS, 0);
    }
    if (status == IPIA_OK)
        fit_channels(dev, &b, &memory, &f->field->channels[level->grid.depth]);
    device_free_operator(dev, &b);
    free_solver_memory(dev, &memory);
    TRY(status);
    return dev->status;
}

/* Converts the inlier bounds to fixed point. They are unbounded for an open scan, whose distant
 * points are sparse surface and not separate objects. */
static void convert_inlier_bounds(const fit_state *f, float bounds[2][3])
{
    const fit_input *input = f->input;
    const domain_frame *frame = &input->domain.frame;
    const bool is_bounded = input->has_far_objects && !f->field->surface.is_open;
    for (int axis = 0; axis < 3; axis++) {
        const double scale = 0x1p32 / frame->side, origin = frame->origin[axis];
        bounds[0][axis] =
            is_bounded ? (float)((input->inlier_bounds.min[axis] - origin) * scale) : 0;
        bounds[1][axis] =
            is_bounded ? (float)((input->inlier_bounds.max[axis] - origin) * scale) : INFINITY;
    }
}

/* Fits one level, whose coefficients are initialized from the coarser level. */
static ipia_status fit_level(fit_state *f, grid_level *level, const child_masks *masks)
{
    device *dev = f->job->dev;
    const surface_mode *surface = &f->field->surface;
    const sample_level level_samples = get_fit_samples(f, level->grid.depth),
                       *sample_set = &level_samples;
    solver_parameters parameters = get_solver_parameters(f, level->grid.depth);
    /* In an open scan, weakly constrained coefficients lie between scan lines and not in holes. */
    if (surface->is_open || surface->is_capped || (surface->is_trimmed && surface->is_classified))
        parameters.smoothing_passes = 0;
    TRY(job_begin_stage(f->job, STAGE_SOLVE, 0));
    if (f->is_paper_method)
        return solve_level(f, level, sample_set->samples, NULL, &parameters);
    compute_sample_priors_args prior_args = {.grid = level->grid,
                                             .masks = f->field->is_uniform ? NULL : masks,
                                             .samples = sample_set->samples,
                                             .stats = sample_set->stats,
                                             .count = sample_set->count,
                                             .parameters = parameters.weights};
    prior_args.min_coplanar_count = !prior_args.masks  ? 0
                                    : surface->is_open ? OPEN_MIN_COPLANAR
                                                       : SOLID_MIN_COPLANAR;
    prior_args.solved_samples = level->solved_count < sample_set->count
                                    ? DEVICE_ALLOCATE(dev, sample, level->solved_count)
                                    : NULL;
    parameters.has_priors = true;
    convert_inlier_bounds(f, prior_args.inlier_bounds);
    prior_args.items_per_brick = dev->backend.ops->items_per_brick;

    TRY(solve_level(f, level,
                    prior_args.solved_samples ? prior_args.solved_samples : sample_set->samples,
                    &prior_args, &parameters));
    device_free(dev, prior_args.solved_samples);

    return IPIA_OK;
}

/* Decides whether the surface is open, once `level` is fine enough to show its shape. */
static void classify_closure(fit_state *f, const grid_level *level)
{
    ipia_field *field = f->field;
    surface_mode *surface = &field->surface;
    const ipia_options *options = f->job->options;
    spline_channels *level_channels = &field->channels[level->grid.depth];
    const double fraction = get_unsupported_fraction(f->job->dev, level, level_channels->support);
    const bool is_interior = f->input->normals.inward && field->sign > 0 && !level->grid.is_planar;
    surface->is_open |= fraction > MAX_UNSUPPORTED_FRACTION || is_interior;
    surface->is_classified = true;
    field->report.unsupported_fraction = fraction;
    /* A hole that must stay open needs a boundary, even in a closed object. */
    const bool keeps_holes =
        options->fill_holes != IPIA_FILL_AUTO && options->fill_holes != IPIA_FILL_ALL;
    surface->is_trimmed =
        options->surface == IPIA_SURFACE_OPEN ||
        (options->surface == IPIA_SURFACE_AUTO && (surface->is_open || keeps_holes));
    surface->is_capped = options->surface == IPIA_SURFACE_CLOSED && fraction > 0 &&
                         !level->grid.is_planar && !surface->has_base;
    if (!surface->is_trimmed || !level->grid.is_planar)
        free_support(f->job->dev, level_channels);
    const bool fit_uses_stats = surface->is_trimmed || surface->is_capped;
    surface->needs_stats =
        !level->grid.is_planar && (fit_uses_stats || field->attributes & IPIA_VERTEX_CONFIDENCE);
    surface->ignores_stats = !fit_uses_stats && !f->input->samples.levels[level->grid.depth].stats;
}

/* Clears from `masks` the children whose refinement would not improve the fit. Until the closure is
 * classified, the levels are small and every child is refined. */
static void select_refinement(const fit_state *f, const grid_level *coarse, child_masks *masks)
{
    const sample_level level_samples = get_fit_samples(f, coarse->grid.depth + 1),
                       *sample_set = &level_samples;
    const surface_mode *surface = &f->field->surface;
    refinement_criteria parameters = get_refinement_criteria(
        f->input, surface->is_trimmed || surface->is_capped, coarse->grid.depth + 1);
    parameters.uniform |= f->field->is_uniform || !surface->is_classified;
    parameters.has_boundary &= surface->is_classified && sample_set->stats;
    /* An open surface's caps are trimmed, so it only needs two cells between them and the points.
     */
    const double crease_cell_size =
        surface->is_trimmed ? f->input->cap_margin / 2 : f->input->statistics.spacing;
    parameters.crease_cell_size = (float)(crease_cell_size / f->input->domain.frame.side * 0x1p32);
    if (!parameters.uniform || parameters.has_boundary)
        f->field->min_leaf_depth = coarse->grid.depth < f->field->min_leaf_depth
                                       ? coarse->grid.depth
                                       : f->field->min_leaf_depth;
    if (parameters.uniform && !(f->input->noise.entries && sample_set->stats) &&
        !parameters.has_boundary)
        return;

    const classify_refinement_args args = {.coarse = coarse->grid,
                                           .neighbors = coarse->neighbors,
                                           .coefficients = coarse->coefficients,
                                           .samples = sample_set->samples,
                                           .stats = sample_set->stats,
                                           .noise = f->input->noise,
                                           .criteria = parameters,
                                           .masks = masks,
                                           .colors = f->field->channels[coarse->grid.depth].colors};
    LAUNCH_ARGS(f->job->dev, classify_refinement, coarse->grid.count, &args);
    if (!parameters.uniform)
        LAUNCH_ARGS(f->job->dev, finalize_refinement, coarse->grid.count, &args);
}

ipia_status subdivide_field_level(const fit_state *f, int depth, child_masks *masks)
{
    ipia_field *field = f->field;
    grid_level *coarse = &field->levels[depth - 1], *fine = &field->levels[depth];
    TRY(refine_level(f->job->dev, coarse, masks, depth == f->input->domain.depth, fine));
    field->channels[depth] =
        subdivide_channels(f->job->dev, &coarse->grid, &fine->grid, &field->channels[depth - 1]);
    return f->job->dev->status;
}

ipia_status fit_next_level(fit_state *f, int depth, const child_masks **selected_masks)
{
    device *dev = f->job->dev;
    ipia_field *field = f->field;
    grid_level *coarse = &field->levels[depth - 1], *fine = &field->levels[depth];
    const sample_level *sample_set = &f->input->samples.levels[depth];
    const int remaining_levels = f->input->domain.depth - depth;
    TRY(job_begin_stage(f->job, STAGE_REFINE, 0.35 + 0.65 * pow(0.25, remaining_levels + 1)));

    child_masks *masks = create_child_masks(dev, coarse, sample_set, &f->input->bound);
    if (f->tile)
        LAUNCH(dev, restrict_children_to_tile, coarse->grid.count, .coarse = coarse->grid,
               .range = *f->tile, .owner_masks = NULL, .sets = masks);
    select_refinement(f, coarse, masks);
    TRY(subdivide_field_level(f, depth, masks));

    sample_level *coarser = &f->input->samples.levels[depth - 1];
    /* The coarser samples are needed only for leaves and stats. */
    if (f->field->surface.is_classified && depth <= field->min_leaf_depth && !coarser->table)
        free_sample_level(dev, coarser);

    /* The paper's method solves on one grid. The coarser levels only locate its bricks. */
    if (fine->solved_count > 0 && !(f->is_paper_method && remaining_levels))
        TRY(fit_level(f, fine, masks));
    *selected_masks = masks;
    if (!f->is_paper_method && !f->field->surface.is_classified &&
        (remaining_levels == 0 || fine->grid.count > f->max_uniform_bricks ||
         sample_set->count >= (f->field->surface.is_open ? MIN_OPEN_SAMPLES : MIN_CLOSURE_SAMPLES)))
        classify_closure(f, fine);
    return dev->status;
}

ipia_status initialize_field(const job *fit_job, const char *crs, ipia_field *field)
{
    TRY(initialize_report(fit_job, crs));
    field->method = fit_job->options->method;
    field->thread_count = omp_get_max_threads();
    field->crs = fit_job->report->crs;
    return IPIA_OK;
}

fit_state initialize_fit(job *fit_job, const ipia_cloud *cloud, ipia_field *field)
{
    const ipia_options *options = fit_job->options;
    fit_input *input = &field->input;
    run_report *report = fit_job->report;
    const fit_state f = {.job = fit_job,
                         .field = field,
                         .input = input,
                         .is_paper_method = options->method == IPIA_METHOD_PAPER,

                         .max_uniform_bricks = MAX_UNIFORM_BRICKS};
    report->is_uniform = field->is_uniform = !uses_adaptive_refinement(cloud, options);
    report->cell_size = input->domain.cell_size;
    report->depth = input->domain.depth;
    report->ground = field->ground;
    report->view = input->view;
    report->normals_estimated = input->has_estimated_normals;
    report->spacing = input->statistics.spacing;
    report->noise = input->statistics.noise;
    field->min_leaf_depth = input->domain.depth;
    field->keeps_mesh_on_device = options->keep_on_device && !input->domain.is_planar;
    field->has_sharp_edges = options->edges == IPIA_EDGES_SHARP;
    field->attributes = options->attributes | (options->base ? IPIA_VERTEX_CONFIDENCE : 0);
    report->has_density = options->attributes & IPIA_VERTEX_DENSITY;
    field->max_faces = input->domain.is_planar ? 0 : options->max_faces;
    field->max_error = input->domain.is_planar ? 0 : options->max_error;
    field->max_hole_width = options->fill_holes;
    field->sign = input->has_inverted_normals || options->normals == IPIA_NORMALS_FLIP ? -1 : 1;
    report->is_flipped = field->sign < 0;
    field->surface.is_open = is_known_open(input);
    field->surface.is_trimmed = options->surface != IPIA_SURFACE_CLOSED;
    field->initial_value =
        f.is_paper_method ? 0
                          : get_initial_value(field->surface.is_open && field->surface.is_trimmed,
                                              input->normals.inward);
    input->bound.inside_sign = input->normals.inward ? 1 : -1;
    return f;
}

void initialize_root_level(const fit_state *f)
{
    grid_level *root = &f->field->levels[ROOT_DEPTH];
    spline_channels *level_channels = &f->field->channels[ROOT_DEPTH];
    *root = create_root_level(f->job->dev, f->input->domain.is_planar, f->field->initial_value);
    *level_channels =
        create_root_channels(f->job->dev, &root->grid, f->input->has_colors, f->is_paper_method);
    if (f->field->surface.is_classified)
        free_support(f->job->dev, level_channels);
}
