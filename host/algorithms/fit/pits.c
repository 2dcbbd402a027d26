/* The depth of pits without returns, by linear extrapolation of their shores' slopes.
 *
 * A sample that touches the plane under terrain, but is not parallel to it, is on a boundary. If
 * there are samples beyond the gap downhill of it, it is on a shore, and its slope continues under
 * water. */
#include "host/algorithms/fit/pits.h"

constexpr float MAX_UP_COSINE = -0.5F;  /* between up and the normal of a plane under the terrain */
constexpr float CONTACT_CELLS = 1.5F;   /* maximum distance from the plane */
constexpr float MIN_SHORE_SLOPE = 0.1F; /* relative to the plane */
constexpr float MAX_SHORE_SLOPE = 2;
constexpr float CORRIDOR_CELLS = 2; /* half the width of the search for the far shore */
constexpr float MIN_GAP_CELLS = 6;
constexpr uint32_t MAX_SHORE_SAMPLES = 64;

static float project_sample(const sample *s, const float direction[3])
{
    return dot_xyz(direction, fixed_to_unit(s->position[0]), fixed_to_unit(s->position[1]),
                   fixed_to_unit(s->position[2]));
}

/* Returns the distance along `downhill` from `shore` to the next sample, projected along `normal`,
 * or 0 if there is none. */
static float measure_gap(const host_sample_level *coarse, const sample *shore,
                         const float normal[3], const float downhill[3], float cell_size)
{
    float lateral[3], gap = INFINITY;
    cross(normal, downhill, lateral);
    const float start = project_sample(shore, downhill), center = project_sample(shore, lateral);
    for (const sample *s = coarse->samples; s < coarse->samples + coarse->count; s++) {
        const float distance = project_sample(s, downhill) - start;
        if (distance > CORRIDOR_CELLS * cell_size &&
            fabsf(project_sample(s, lateral) - center) < CORRIDOR_CELLS * cell_size)
            gap = min_f32(distance, gap);
    }
    return isfinite(gap) ? gap : 0;
}

/* Returns the slope of a sample in contact with the plane, and otherwise 0. */
static float find_contact_slope(const sample *s, const float normal[3], float min_offset,
                                float downhill[3])
{
    const float cosine = -dot(s->target, normal);
    if (cosine <= 0 || project_sample(s, normal) < min_offset)
        return 0;
    for (int axis = 0; axis < 3; axis++)
        downhill[axis] = s->target[axis] + cosine * normal[axis];
    const float slope = sqrtf(dot(downhill, downhill)) / cosine;
    normalize(downhill);
    return slope > MIN_SHORE_SLOPE ? min_f32(slope, MAX_SHORE_SLOPE) : 0;
}

float offset_plane_below_pits(const host_sample_level *coarse, const float up[3],
                              const float normal[3], float offset)
{
    if (dot(up, normal) > MAX_UP_COSINE)
        return offset;
    const float cell_size = ldexpf(1, -coarse->depth),
                min_offset = offset - CONTACT_CELLS * cell_size;
    const sample *end = coarse->samples + coarse->count;
    float downhill[3] = {};
    uint32_t contact_count = 0, index = 0;
    for (const sample *s = coarse->samples; s < end; s++)
        contact_count += find_contact_slope(s, normal, min_offset, downhill) > 0;
    for (const sample *s = coarse->samples; s < end; s++) {
        const float slope = find_contact_slope(s, normal, min_offset, downhill);
        if (slope == 0 || index++ % (contact_count / MAX_SHORE_SAMPLES + 1) != 0)
            continue;
        const float gap = measure_gap(coarse, s, normal, downhill, cell_size);
        if (gap > MIN_GAP_CELLS * cell_size)
            offset = max_f32(project_sample(s, normal) + slope * gap / 2 + cell_size, offset);
    }
    return offset;
}
