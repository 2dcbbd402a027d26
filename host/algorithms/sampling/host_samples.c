/* Outlier removal by the distance to neighbors in Morton order, and the support function of a set
 * of samples. */
#include "host/algorithms/sampling/host_samples.h"

/* A sample with at most this many points, and this many cells from others, is an outlier. */
enum { OUTLIER_CELLS = 4 };

/* Returns whether sample i - 2 or i + 2, in Morton order, lies within `radius` of sample `i`. */
static bool has_close_neighbor(const sample *samples, uint32_t count, uint32_t i, float radius)
{
    bool is_near = count < 2 * OUTLIER_CELLS;
    for (int offset = -2; offset <= 2 && !is_near; offset += 4) {
        float displacement[3];
        if (i + (uint32_t)offset >= count)
            continue;
        fixed_displacement(samples[i].position, samples[i + (uint32_t)offset].position,
                           displacement);
        is_near = dot(displacement, displacement) < radius * radius;
    }
    return is_near;
}

void remove_isolated_samples(host_sample_level *coarse, float spacing)
{
    const float radius = OUTLIER_CELLS * max_f32(fixed_cell_size(coarse->depth), spacing);
    sample *samples = coarse->samples;
    for (uint32_t i = 0; i < coarse->count; i++)
        samples[i].point_count *= samples[i].point_count > OUTLIER_CELLS ||
                                          has_close_neighbor(samples, coarse->count, i, radius)
                                      ? 1
                                      : -1;
    uint32_t inlier_count = 0;
    for (uint32_t i = 0; i < coarse->count; i++)
        if (samples[i].point_count > 0)
            samples[inlier_count++] = samples[i];
    coarse->count = inlier_count ? inlier_count : coarse->count;
}

void measure_sample_extent(const host_sample_level *coarse, const float direction[3],
                           float interval[2])
{
    const float cell_size = ldexpf(1, -coarse->depth);
    interval[0] = INFINITY;
    interval[1] = -INFINITY;
    for (const sample *s = coarse->samples; s < coarse->samples + coarse->count; s++) {
        /* A sample is the mean of its cell, so a tangent plane needs a margin to clear the
         * surface's relief. */
        const float projection =
                        dot_xyz(direction, fixed_to_unit(s->position[0]),
                                fixed_to_unit(s->position[1]), fixed_to_unit(s->position[2])),
                    cosine = dot(direction, s->target),
                    margin = cell_size * (1 + 7 * powf(cosine, 8)) / 16;
        interval[0] = min_f32(projection - margin, interval[0]);
        interval[1] = max_f32(projection + margin, interval[1]);
    }
}
