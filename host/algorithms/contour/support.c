/* The support of each vertex of the untrimmed surface: how well the points cover it. */
#include "host/algorithms/contour/surface.h"
#include "host/algorithms/fit/parameters.h"
#include "kernels/common/contour/coverage.h"
#include "kernels/common/contour/density.h"
#include "kernels/common/crop/crop.h"
#include "kernels/common/visibility/carving.h"

/* The spacing at density 0, over the longest side of the bounding box. Poisson reconstruction's
 * octree is 1.1 times that side, and its density is about the depth whose nodes are two thirds of
 * the point spacing. */
constexpr double DENSITY_SPACING_RATIO = 1.65;

enum {
    MAX_GAP_VERTICES = 16
}; /* see trim_parameters. A larger value closes wider gaps, and adds more unscanned surface */

spline_levels get_field_levels(const ipia_field *field)
{
    spline_levels levels = {{NULL}};
    for (int depth = FIRST_DEPTH; depth <= field->input.domain.depth; depth++)
        levels.coefficients[depth] = field->levels[depth].coefficients;
    return levels;
}

/* Evaluates the support spline, which curves and the paper's method have. All their vertices are on
 * the finest level. */
static vertex_support evaluate_support_spline(device *dev, const ipia_field *field,
                                              const isosurface *untrimmed)
{
    const int depth = field->input.domain.depth;
    vertex_args args = {.octree = untrimmed->octree, .vertices = untrimmed->vertices};
    args.source.coefficients[depth] = field->channels[depth].support;
    float *values = args.out = DEVICE_ALLOCATE(dev, float, untrimmed->vertex_count);
    LAUNCH_ARGS(dev, evaluate_vertex_values, untrimmed->vertex_count, &args);
    return (vertex_support){field->surface.is_trimmed ? values : NULL, values,
                            get_support_thresholds(field->method)};
}

static float *compute_coverage(device *dev, const ipia_field *field, const isosurface *untrimmed,
                               bool measured_only)
{
    const pyramid *samples = &field->input.samples;
    const compute_vertex_coverage_args args = {
        .octree = untrimmed->octree,
        .pyramid = *samples,
        .vertices = untrimmed->vertices,
        .offsets = untrimmed->offsets,
        .measured_only = measured_only,
        .coverage = DEVICE_ALLOCATE(dev, float, untrimmed->vertex_count)};
    LAUNCH_ARGS(dev, compute_vertex_coverage, untrimmed->octree.brick_count, &args);
    return args.coverage;
}

static vertex_support compute_initial_support(device *dev, const ipia_field *field,
                                              const isosurface *untrimmed)
{
    const fit_input *input = &field->input;
    if (field->channels[input->domain.depth].support)
        return evaluate_support_spline(dev, field, untrimmed);
    const bool needs_confidence = field->attributes & IPIA_VERTEX_CONFIDENCE,
               needs_density = needs_confidence && field->attributes & IPIA_VERTEX_DENSITY;
    vertex_support result = {.support = field->surface.is_trimmed
                                            ? compute_coverage(dev, field, untrimmed, false)
                                            : NULL,
                             .parameters = {0.5F, MIN_KERNEL_COVERAGE, MAX_GAP_VERTICES}};
    if (needs_confidence && !needs_density && !input->domain.is_planar)
        result.confidence = compute_coverage(dev, field, untrimmed, true);
    if (needs_density && !input->domain.is_planar) {
        result.confidence = DEVICE_ALLOCATE(dev, float, untrimmed->vertex_count);
        LAUNCH(dev, compute_vertex_density, untrimmed->vertex_count, .octree = untrimmed->octree,
               .pyramid = input->samples, .vertices = untrimmed->vertices,
               .reference_spacing = (float)(DENSITY_SPACING_RATIO * input->longest_side /
                                            input->domain.frame.side * 0x1p32),
               .density = result.confidence);
    }
    return result;
}

/* Computes the support, and adjusts it by free-space carving and hole filling. */
vertex_support compute_vertex_support(device *dev, const ipia_field *field,
                                      const isosurface *untrimmed)
{
    const vertex_support result = compute_initial_support(dev, field, untrimmed);
    if (!result.support)
        return result;
    if (field->input.range_images.slot_count)
        LAUNCH(dev, carve_vertices, untrimmed->vertex_count, .table = field->input.range_images,
               .octree = untrimmed->octree, .field = get_field_levels(field),
               .vertices = untrimmed->vertices, .support = result.support);
    if (field->max_hole_width == IPIA_FILL_AUTO || field->max_hole_width == IPIA_FILL_ALL)
        close_small_gaps(dev, untrimmed, &result);
    if (field->max_hole_width > 0)
        fill_enclosed_holes(
            dev, untrimmed, &result,
            (float)fmin(field->max_hole_width / field->input.domain.frame.side, 100));
    if (field->max_hole_width == IPIA_FILL_ALL && field->crop.edge_count) {
        const crop_region region = upload_crop_region(dev, &field->crop);
        LAUNCH(dev, extend_support_to_crop, untrimmed->vertex_count, .octree = untrimmed->octree,
               .vertices = untrimmed->vertices, .bound = field->input.bound, .region = region,
               .frame = field->input.domain.frame, .threshold = result.parameters.threshold,
               .support = result.support,
               .confidence = result.confidence == result.support ? NULL : result.confidence);
        free_uploaded_crop_region(dev, &region);
    }
    return result;
}
