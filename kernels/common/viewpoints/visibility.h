/* The visibility of the surfels from a viewpoint, by a depth buffer.
 *
 * The buffer is an octahedral map of directions. Each surfel is drawn as one pixel, on the mip
 * level that matches its projected size. A pixel stores the nearest surfel's index, so that a
 * surfel is occluded only by one that lies clearly off its plane: ground at a grazing angle does
 * not occlude itself. */
#ifndef IPIA_KERNELS_COMMON_VIEWPOINTS_VISIBILITY_H
#define IPIA_KERNELS_COMMON_VIEWPOINTS_VISIBILITY_H

#include "kernels/common/viewpoints/surfels.h"
#include "kernels/common/visibility/directions.h"

/* Level l begins at pixel 2 * DEPTH_SIDE^2 * (1 - 2^-l), and its rows are DEPTH_SIDE apart. */
enum { DEPTH_SIDE = 64, DEPTH_LEVELS = 5, DEPTH_PIXELS = 2 * DEPTH_SIDE * DEPTH_SIDE };

/* The visibility of an occluded surfel. It is not 0, since the surfels are approximate. */
constexpr float OCCLUDED_VISIBILITY = 0.05F;
constexpr float SHEET_SLOPE = 0.04F;    /* an occluder at a lower slope is on the same sheet */
constexpr float GRAZING_COSINE = 0.05F; /* the accuracy of a surfel's normal */
constexpr float FACING_SCALE = 127.0F;

typedef struct viewpoint {
    float position[3];
    float axes[3][3]; /* the last points at the scan; the others are scaled to zoom in from afar */
} viewpoint;

/* The models of the point density: uniform in angle, so proportional to cosine / range^2; or
 * uniform over the visible surface, as after a voxel filter. */
enum { FALLOFF_MODEL, UNIFORM_MODEL, DENSITY_MODELS };

/* What one viewpoint sees. Values are positive for a surfel's front, and negative for its back. */
typedef struct rendered_view {
    /* The square root of the predicted over the measured density, normalized to a mean magnitude
     * of 1. */
    float density[DENSITY_MODELS][TEST_SURFELS];
    float clearance;             /* the distance to the nearest surfel */
    int8_t facing[SURFEL_COUNT]; /* cosine * visibility * FACING_SCALE */
} rendered_view;

typedef struct render_views_args {
    const surfel_set *surfels;
    const viewpoint *viewpoints;
    rendered_view *views;
    uint32_t *buffers; /* depth buffers by viewpoint; may be NULL on the CPU */
} render_views_args;

KERNEL int32_t get_mip_offset(int32_t level)
{
    return DEPTH_PIXELS - (DEPTH_PIXELS >> level);
}

/* The pixel of the offset (x, y, z) from the viewpoint, on the mip level for a surfel of this
 * foreshortened `area`. */
KERNEL int32_t project_to_pixel(const viewpoint *v, float x, float y, float z, float area)
{
    const float view_x = dot_xyz(v->axes[0], x, y, z), view_y = dot_xyz(v->axes[1], x, y, z),
                view_z = dot_xyz(v->axes[2], x, y, z);
    const float squared = view_x * view_x + view_y * view_y + view_z * view_z + 1e-12F;
    const float pixel_area = area * dot(v->axes[0], v->axes[0]) / squared *
                             (DEPTH_SIDE * DEPTH_SIDE / (4 * (float)M_PI));
    const int32_t octave = ((int32_t)(float_to_bits(max_f32(pixel_area, 0.5F)) >> 23) - 125) >> 1,
                  level = octave < DEPTH_LEVELS ? octave : DEPTH_LEVELS - 1;
    const float resolution = bits_to_float(float_to_bits(DEPTH_SIDE) - ((uint32_t)level << 23));
    return DEPTH_PIXELS - 2 * DEPTH_SIDE * (int32_t)resolution +
           (int32_t)(encode_octahedral_axis(view_x, view_y, view_z) * resolution) +
           DEPTH_SIDE * (int32_t)(encode_octahedral_axis(view_y, view_x, view_z) * resolution);
}

/* A pixel holds the complement of the squared range, with the surfel's index in its low bits. */
KERNEL uint32_t pack_depth_key(float squared_range, size_t surfel)
{
    return (~(float_to_bits(squared_range) << 1) & ~(uint32_t)(SURFEL_COUNT - 1)) |
           (uint32_t)surfel;
}

/* Fills the depth buffer, and returns the distance to the nearest surfel. */
KERNEL float rasterize_surfels(const surfel_set *d, const viewpoint *v, uint32_t *buffer)
{
    for (size_t first = 0; first < DEPTH_PIXELS; first += WARP_SIZE) {
        FOR_EACH_WARP_LANE(m) buffer[first + m] = 0;
    }
    warp_sync();
    warp_floats max_inverse_range = {0};
    for (size_t first = 0; first < SURFEL_COUNT; first += WARP_SIZE) {
        warp_words pixels, keys;
        FOR_EACH_WARP_LANE(m)
        {
            const size_t i = first + m;
            const float x = d->center[0][i] - v->position[0], y = d->center[1][i] - v->position[1],
                        z = d->center[2][i] - v->position[2],
                        squared = x * x + y * y + z * z + 1e-12F,
                        inverse_range = 1 / sqrtf(squared);
            const float cosine =
                fabsf(x * d->normal[0][i] + y * d->normal[1][i] + z * d->normal[2][i]) *
                inverse_range;
            pixels[WARP_SLOT(m)] = (uint32_t)project_to_pixel(
                v, x, y, z, d->area[i] * max_f32(cosine, GRAZING_COSINE));
            keys[WARP_SLOT(m)] = pack_depth_key(squared, i);
            max_inverse_range[WARP_SLOT(m)] =
                max_f32(inverse_range, max_inverse_range[WARP_SLOT(m)]);
        }
        warp_scatter_max(buffer, pixels, keys);
    }
    for (int32_t level = DEPTH_LEVELS - 2; level >= 0; level--) {
        warp_sync();
        for (size_t row = 0; row < (size_t)DEPTH_SIDE >> level; row++) {
            uint32_t *fine = buffer + get_mip_offset(level) + row * DEPTH_SIDE;
            const uint32_t *coarse = buffer + get_mip_offset(level + 1) + row / 2 * DEPTH_SIDE;
            FOR_EACH_WARP_LANE(m)
            {
                fine[2 * m] = fine[2 * m] > coarse[m] ? fine[2 * m] : coarse[m];
                fine[2 * m + 1] = fine[2 * m + 1] > coarse[m] ? fine[2 * m + 1] : coarse[m];
            }
        }
    }
    warp_sync();
    return 1 / warp_reduce_max(max_inverse_range);
}

/* 1 or OCCLUDED_VISIBILITY, for a point whose pixel holds a surfel at `distance` from it, and at
 * `height` above its plane on the viewpoint's side. */
KERNEL float compute_visibility(float cell_size, float distance, float height)
{
    return height > cell_size / 2 + SHEET_SLOPE * distance ? OCCLUDED_VISIBILITY : 1;
}

/* For viewpoint `item`, renders the depth buffer, and computes each surfel's facing and predicted
 * densities. */
KERNEL void render_views(const render_views_args *a, size_t item)
{
#ifdef GPU_THREAD
    uint32_t *buffer = a->buffers + item * DEPTH_PIXELS;
#else
    uint32_t local[DEPTH_PIXELS], *buffer = a->buffers ? a->buffers + item * DEPTH_PIXELS : local;
#endif
    const surfel_set *d = a->surfels;
    const viewpoint v = a->viewpoints[item];
    const float cell_size = d->cell_size;
    rendered_view *view = &a->views[item];
    view->clearance = rasterize_surfels(d, &v, buffer);
    warp_floats sums[DENSITY_MODELS] = {{0}};
    for (size_t first = 0; first < SURFEL_COUNT; first += WARP_SIZE) {
        warp_words pixels;
        warp_floats occluder[3], facing, ranges_sq, visible;
        FOR_EACH_WARP_LANE(m)
        pixels[WARP_SLOT(m)] = (uint32_t)project_to_pixel(
            &v, d->center[0][first + m] - v.position[0], d->center[1][first + m] - v.position[1],
            d->center[2][first + m] - v.position[2], 0);
        FOR_EACH_WARP_LANE(m)
        {
            const uint32_t j = buffer[pixels[WARP_SLOT(m)]] % SURFEL_COUNT;
            occluder[0][WARP_SLOT(m)] = d->center[0][j];
            occluder[1][WARP_SLOT(m)] = d->center[1][j];
            occluder[2][WARP_SLOT(m)] = d->center[2][j];
        }
        FOR_EACH_WARP_LANE(m)
        {
            const size_t i = first + m;
            const float x = v.position[0] - d->center[0][i], y = v.position[1] - d->center[1][i],
                        z = v.position[2] - d->center[2][i];
            const float squared = x * x + y * y + z * z + 1e-12F, inv_range = 1 / sqrtf(squared);
            const float cosine =
                (x * d->normal[0][i] + y * d->normal[1][i] + z * d->normal[2][i]) * inv_range;
            const float bx = occluder[0][WARP_SLOT(m)] - d->center[0][i],
                        by = occluder[1][WARP_SLOT(m)] - d->center[1][i],
                        bz = occluder[2][WARP_SLOT(m)] - d->center[2][i];
            visible[WARP_SLOT(m)] = compute_visibility(
                cell_size, sqrtf(bx * bx + by * by + bz * bz),
                copysignf(1, cosine) *
                    (bx * d->normal[0][i] + by * d->normal[1][i] + bz * d->normal[2][i]));
            facing[WARP_SLOT(m)] = cosine;
            ranges_sq[WARP_SLOT(m)] = squared;
        }
        FOR_EACH_WARP_LANE(m)
        view->facing[first + m] =
            (int8_t)(FACING_SCALE * facing[WARP_SLOT(m)] * visible[WARP_SLOT(m)]);
        if (first >= TEST_SURFELS)
            continue;
        FOR_EACH_WARP_LANE(m)
        {
            const size_t i = first + m;
            const float flat = d->flatness[i], weight = visible[WARP_SLOT(m)] * d->spacing[i];
            const float cosine =
                flat * max_f32(fabsf(facing[WARP_SLOT(m)]), GRAZING_COSINE) + (1 - flat) / 2;
            const float falloff = weight * sqrtf(cosine / (ranges_sq[WARP_SLOT(m)] + d->area[i])),
                        uniform = weight * sqrtf(min_f32(4 * cosine, 1));
            view->density[FALLOFF_MODEL][i] = copysignf(falloff, facing[WARP_SLOT(m)]);
            view->density[UNIFORM_MODEL][i] = copysignf(uniform, facing[WARP_SLOT(m)]);
            sums[FALLOFF_MODEL][WARP_SLOT(m)] += falloff;
            sums[UNIFORM_MODEL][WARP_SLOT(m)] += uniform;
        }
    }
    for (int model = 0; model < DENSITY_MODELS; model++) {
        const float scale = TEST_SURFELS / (warp_reduce_sum(sums[model]) + 1e-30F);
        for (size_t first = 0; first < TEST_SURFELS; first += WARP_SIZE) {
            FOR_EACH_WARP_LANE(m) view->density[model][first + m] *= scale;
        }
    }
}

#endif
