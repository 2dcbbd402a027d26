#include "host/algorithms/fit/channels.h"
#include "kernels/common/contour/marching_cubes.h"
#include "kernels/common/fit/channels.h"
#include "kernels/common/fit/colors.h"

constexpr float COLOR_DAMPING = 0.02F; /* in points: lower follows single points more closely */

/* In points per cell. Updating the support at lower densities gives tighter boundaries and more
 * pinholes. */
constexpr float LOW_SUPPORT_DENSITY = 0.2F;
constexpr float HIGH_SUPPORT_DENSITY = 0.8F;
constexpr float MIN_POINT_DENSITY = 0.05F; /* limits the area that an isolated point covers */

constexpr float MIN_SUPPORT = 0.3F; /* surface with less support counts as unsupported */

spline_channels create_root_channels(device *dev, const grid *root, bool with_colors,
                                     bool ignore_density)
{
    spline_channels result = {.support = create_constant_spline(dev, root, 1)};
    result.density = create_constant_spline(dev, root, ignore_density ? 1e30F : 1e3F);
    result.colors =
        with_colors
            ? (uint32_t *)create_constant_spline(dev, root, bits_to_float(MID_GRAY_COEFFICIENT))
            : NULL;
    return result;
}

static float *subdivide_optional(device *dev, const grid *coarse, const grid *fine, float scale,
                                 const float *values)
{
    return values ? subdivide_values(dev, coarse, fine, values, scale) : NULL;
}

spline_channels subdivide_channels(device *dev, const grid *coarse, const grid *fine,
                                   spline_channels *coarse_channels)
{
    spline_channels fine_channels = {
        .support = subdivide_optional(dev, coarse, fine, 1, coarse_channels->support)};
    fine_channels.density = subdivide_optional(dev, coarse, fine, fine->is_planar ? 0.5F : 0.25F,
                                               coarse_channels->density);
    free_support(dev, coarse_channels);
    if (coarse_channels->colors) {
        fine_channels.colors = DEVICE_ALLOCATE(dev, uint32_t, get_coefficient_count(fine));
        LAUNCH(dev, subdivide_colors, get_coefficient_count(fine), .fine = *fine,
               .coarse_stencils = coarse->stencils, .coarse = coarse_channels->colors,
               .colors = fine_channels.colors);
    }
    return fine_channels;
}

/* Returns B without its gradient rows. A stored B includes them, so the result is then matrix-free.
 */
static collocation get_value_operator(const collocation *b)
{
    collocation values = *b;
    values.kind = b->rows_per_sample == 1 ? b->kind : IPIA_OPERATOR_MATRIX_FREE;
    values.rows_per_sample = 1;
    return values;
}

/* Sets the first `count` elements of `sums` to B^T times the samples' point counts. If `density` is
 * not NULL, each count is first divided by the density at its sample. */
static void splat_point_counts(device *dev, const collocation *b, const float *density, float *rows,
                               float *sums, size_t count)
{
    if (density)
        device_multiply(dev, b, density, rows);
    LAUNCH(dev, compute_density_rows, count > b->sample_count ? count : b->sample_count,
           .samples = b->samples, .sample_count = b->sample_count, .sum_count = count,
           .min_density = density ? MIN_POINT_DENSITY : 0, .rows = rows, .sums = sums);
    device_add_transposed(dev, b, rows, sums);
}

static void fit_colors(device *dev, const collocation *b, const solver_memory *memory,
                       const float *density, uint32_t *colors)
{
    const compute_color_residuals_args args = {
        .grid = b->grid,
        .samples = b->samples,
        .colors = colors,
        .items_per_brick = dev->backend.ops->items_per_brick,
        .rows = {memory->rows, memory->diagonal_weights, memory->weights}};
    LAUNCH_ARGS(dev, compute_color_residuals, (size_t)b->grid.active_count * args.items_per_brick,
                &args);
    device_fill(dev, memory->residual, 0, get_active_column_count(&b->grid) * sizeof(float));
    for (int c = 0; c < 3; c++) {
        device_add_transposed(dev, b, args.rows[c], memory->residual);
        LAUNCH(dev, update_color_channel, get_active_column_count(&b->grid),
               .residual = memory->residual, .density = density, .damping = COLOR_DAMPING,
               .channel = c, .colors = colors);
    }
}

void fit_channels(device *dev, const collocation *b, const solver_memory *memory,
                  spline_channels *level_channels)
{
    if (!level_channels->support && !level_channels->colors)
        return;
    const collocation values = get_value_operator(b);
    const grid *g = &b->grid;
    float *sums = memory->residual, *rows = memory->rows;
    float *density = level_channels->support ? DEVICE_ALLOCATE(dev, float, get_coefficient_count(g))
                                             : memory->inverse_diagonal;
    splat_point_counts(dev, &values, NULL, rows, density,
                       level_channels->support ? get_coefficient_count(g)
                                               : get_active_column_count(g));
    if (level_channels->colors)
        fit_colors(dev, &values, memory, density, level_channels->colors);
    if (!level_channels->support)
        return;
    splat_point_counts(dev, &values, density, rows, sums, get_active_column_count(g));
    LAUNCH(dev, update_support, get_coefficient_count(g),
           .predicted_density = level_channels->density, .coverage = sums,
           .coverage_count = get_active_column_count(g), .low_density = LOW_SUPPORT_DENSITY,
           .high_density = HIGH_SUPPORT_DENSITY, .support = level_channels->support);
    device_free(dev, level_channels->density);
    level_channels->density = density;
}

void free_support(device *dev, spline_channels *level_channels)
{
    device_free(dev, level_channels->support);
    device_free(dev, level_channels->density);
    level_channels->support = level_channels->density = NULL;
}

void sample_corners(device *dev, const grid *g, const float *coefficients, float side_weight,
                    float scale, float *corners)
{
    LAUNCH(dev, sample_cell_corners, get_coefficient_count(g), .grid = *g,
           .coefficients = coefficients, .side_weight = side_weight, .scale = scale,
           .corners = corners);
}

static uint64_t *create_corner_masks(device *dev, const grid *g, const float *coefficients,
                                     float threshold)
{
    float *corners = DEVICE_ALLOCATE(dev, float, get_coefficient_count(g));
    sample_corners(dev, g, coefficients, EXACT_CORNER_WEIGHT, 1, corners);
    uint64_t *masks = create_threshold_masks(dev, g, corners, threshold);
    device_free(dev, corners);
    return masks;
}

double get_unsupported_fraction(device *dev, const grid_level *level, const float *support)
{
    count_unsupported_edges_args args = {.grid = level->grid,
                                         .totals = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2)};
    args.inside = create_corner_masks(dev, &level->grid, level->coefficients, 0);
    args.unsupported = create_corner_masks(dev, &level->grid, support, MIN_SUPPORT);
    LAUNCH_ARGS(dev, count_unsupported_edges, level->grid.count, &args);
    uint32_t totals[2];
    device_download(dev, totals, args.totals, sizeof totals);
    device_free(dev, args.totals);
    device_free(dev, args.inside);
    device_free(dev, args.unsupported);
    return totals[0] ? (double)totals[1] / totals[0] : 1;
}
