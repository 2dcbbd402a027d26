/* The convex bound of a surface that will be closed: an outer approximation of the convex hull.
 *
 * Only the large facets of the samples' convex hull matter, since they span the openings. Rays from
 * the centroid find those facets, each by the simplex method. */
#include "host/algorithms/fit/convex_bound.h"

#include "host/algorithms/fit/pits.h"

#include <stdlib.h>

enum { HULL_RAY_COUNT = 128, MAX_PIVOTS = 64 };
enum { MIN_CAP_WIDTH = 8 };       /* quarter cells; a narrower facet only follows the surface */
enum { MIN_BOUND_THICKNESS = 4 }; /* finest cells; gives a flat scan a solid of nonzero thickness */
/* In domain sides: the furthest that a surface extends beyond the domain. */
constexpr double MAX_EXTRAPOLATION = 0.25;

static float compute_triple_product(const float a[3], const float b[3], const float c[3])
{
    float product[3];
    cross(b, c, product);
    return dot(a, product);
}

/* Finds the `normal` of the hull facet through which `ray`, from the origin, exits. The ray always
 * passes through the current triangle, and each pivot replaces one vertex by the point furthest
 * beyond it. Returns whether the facet is wide enough to span an opening. */
static bool find_facet(const float (*points)[3], uint32_t count, float unit, const float ray[3],
                       float normal[3])
{
    float vertices[3][3], first_tangent[3], second_tangent[3];
    compute_any_tangent(ray, first_tangent);
    cross(ray, first_tangent, second_tangent);
    for (int axis = 0; axis < 3; axis++) {
        vertices[0][axis] = unit * (ray[axis] + first_tangent[axis]);
        vertices[1][axis] = unit * (ray[axis] - first_tangent[axis] + second_tangent[axis]);
        vertices[2][axis] = unit * (ray[axis] - first_tangent[axis] - second_tangent[axis]);
    }
    for (int pivot = 0; pivot < MAX_PIVOTS; pivot++) {
        float u[3], v[3];
        for (int axis = 0; axis < 3; axis++) {
            u[axis] = (vertices[1][axis] - vertices[0][axis]) / unit;
            v[axis] = (vertices[2][axis] - vertices[0][axis]) / unit;
        }
        cross(u, v, normal);
        const bool is_wide =
            dot(normal, normal) > MIN_CAP_WIDTH * MIN_CAP_WIDTH * max_f32(dot(u, u), dot(v, v));
        normalize(normal);
        const float *furthest = NULL;
        float max_projection = dot(normal, vertices[0]) + unit / 16, min_ratio = INFINITY;
        for (uint32_t i = 0; i < count; i++) {
            furthest = dot(normal, points[i]) > max_projection ? points[i] : furthest;
            max_projection = max_f32(dot(normal, points[i]), max_projection);
        }
        int leaving = -1;
        for (int k = 0; furthest && k < 3; k++) {
            const float *next = vertices[(k + 1) % 3], *previous = vertices[(k + 2) % 3];
            const float weight = compute_triple_product(furthest, next, previous);
            if (weight > 0 && compute_triple_product(ray, next, previous) < min_ratio * weight) {
                min_ratio = compute_triple_product(ray, next, previous) / weight;
                leaving = k;
            }
        }
        if (leaving < 0)
            return is_wide;
        memcpy(vertices[leaving], furthest, sizeof *vertices);
    }
    return true;
}

/* A hull facet, and the number of rays that found nearly the same normal. */
typedef struct hull_facet {
    float normal[3];
    uint32_t ray_count;
} hull_facet;

static void find_facets(const host_sample_level *coarse, float (*points)[3],
                        hull_facet facets[HULL_RAY_COUNT])
{
    float centroid[3] = {0, 0, 0};
    for (size_t k = 0; k < 3 * (size_t)coarse->count; k++)
        centroid[k % 3] +=
            fixed_to_unit(coarse->samples[k / 3].position[k % 3]) / (float)coarse->count;
    for (size_t k = 0; k < 3 * (size_t)coarse->count; k++)
        points[k / 3][k % 3] =
            fixed_to_unit(coarse->samples[k / 3].position[k % 3]) - centroid[k % 3];
#pragma omp parallel for schedule(dynamic)
    for (uint32_t k = 0; k < HULL_RAY_COUNT; k++) {
        float ray[3];
        get_spiral_direction(k, HULL_RAY_COUNT, ray);
        facets[k].ray_count = find_facet((const float (*)[3])points, coarse->count,
                                         ldexpf(1, -coarse->depth - 2), ray, facets[k].normal);
    }
    for (uint32_t k = 0; k < HULL_RAY_COUNT; k++) {
        uint32_t match = 0;
        while (match < k && (!facets[match].ray_count ||
                             dot(facets[match].normal, facets[k].normal) < 1 - 0x1p-12F))
            match++;
        const uint32_t ray_count = facets[k].ray_count;
        facets[k].ray_count = 0;
        facets[match].ray_count += ray_count;
    }
}

/* Returns how far along `direction` the surface must extend, at the scan's mean height, to fill the
 * crop region. */
static float get_crop_extent(const crop_region *crop, const domain_frame *frame,
                             const host_sample_level *coarse, const float direction[3])
{
    float height = 0, max_projection = -INFINITY;
    for (uint32_t i = 0; i < coarse->count; i++)
        height += fixed_to_unit(coarse->samples[i].position[2]) / (float)coarse->count;
    for (const polygon_edge *edge = crop->edges; edge < crop->edges + crop->edge_count; edge++) {
        float position[3] = {0, 0, height};
        for (int axis = 0; axis < 2; axis++)
            position[axis] = (float)fmin(
                fmax((edge->from[axis] - frame->origin[axis]) / frame->side, -MAX_EXTRAPOLATION),
                1 + MAX_EXTRAPOLATION);
        max_projection = max_f32(dot(position, direction), max_projection);
    }
    return max_projection;
}

static half_space make_half_space(const host_sample_level *coarse,
                                  const bound_parameters *parameters, const float normal[3])
{
    const domain *scan_domain = parameters->domain;
    float interval[2];
    measure_sample_extent(coarse, normal, interval);
    interval[1] = offset_plane_below_pits(coarse, parameters->up, normal, interval[1]);
    if (parameters->filled_region)
        interval[1] =
            max_f32(get_crop_extent(parameters->filled_region, &scan_domain->frame, coarse, normal),
                    interval[1]);
    const double margin = parameters->margin / scan_domain->frame.side;
    return (half_space){
        {normal[0], normal[1], normal[2]},
        max_f32(interval[1], interval[0] + ldexpf(MIN_BOUND_THICKNESS, -scan_domain->depth)) +
            (float)margin};
}

/* Whether a sample is in the crop region, or within `radius` of it on a surface that enters it. A
 * surface that faces the region from outside, such as a floor, does not. Moves `position`. */
static bool enters_region(const crop_region *crop, double position[3], const float normal[3],
                          double radius)
{
    for (int step = 0; step < 3; step++) { /* a corner is outside up to three faces */
        const crop_distance boundary = compute_crop_distance(crop, position, radius);
        if (boundary.distance < 0)
            break;
        if (boundary.distance >= radius || dot(boundary.outward, normal) < -0.5F)
            return false;
        for (int axis = 0; axis < 3; axis++)
            position[axis] -= 2 * boundary.distance * boundary.outward[axis];
    }
    return true;
}

void keep_cropped_samples(const crop_region *crop, const domain_frame *frame,
                          host_sample_level *coarse)
{
    const double radius = ldexp(frame->side, -coarse->depth);
    uint32_t count = 0;
    for (uint32_t i = 0; i < coarse->count; i++) {
        double position[3];
        get_sample_position(&coarse->samples[i], frame, position);
        if (enters_region(crop, position, coarse->samples[i].target, radius))
            coarse->samples[count++] = coarse->samples[i];
    }
    coarse->count = count ? count : coarse->count;
}

ipia_status find_bound_planes(const host_sample_level *coarse, const bound_parameters *parameters,
                              half_space planes[MAX_BOUND_PLANES], uint32_t *plane_count)
{
    float (*points)[3] = calloc(coarse->count, sizeof *points);
    hull_facet facets[HULL_RAY_COUNT];
    if (points)
        find_facets(coarse, points, facets);
    uint32_t count = 0;
    while (points && count < 6) {
        float axis[3] = {0, 0, 0};
        axis[count / 2] = count % 2 ? 1 : -1;
        planes[count++] = make_half_space(coarse, parameters, axis);
    }
    for (uint32_t ray_count = HULL_RAY_COUNT; points && ray_count > 0; ray_count--)
        for (uint32_t k = 0; k < HULL_RAY_COUNT && count < MAX_BOUND_PLANES; k++)
            if (facets[k].ray_count == ray_count)
                planes[count++] = make_half_space(coarse, parameters, facets[k].normal);
    *plane_count = count;
    free(points);
    return points ? IPIA_OK : OUT_OF_MEMORY();
}
