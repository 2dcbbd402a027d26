/* The candidate up directions of an aerial scan, and the statistics of the height map for each. */
#include "host/algorithms/viewpoints/viewpoints.h"

#include <stdlib.h>

constexpr float AXIS_ALIGNED_COSINE =
    0.85F; /* the minor axis coincides with an axis above this |cosine| */
constexpr double EARTH_RADIUS = 6.37e6; /* meters, to within 1% */
constexpr float MIN_RELIEF = 0.01F; /* in column widths: smoother terrain shows no orientation */
constexpr float MIN_PULSE_AGREEMENT = 0.85F; /* minimum pulse agreement: about 30 degrees */
/* The width of a column, in proxy cells. */
enum { COLUMN_CELLS = 4 };

typedef struct column {
    uint32_t key; /* 0 in an empty slot */
    float point_count, min_height, max_height;
} column;

typedef struct column_table {
    column *columns;
    uint32_t slot_count;
} column_table;

static column *find_column(const column_table *t, uint32_t key)
{
    uint32_t slot = (uint32_t)((uint64_t)hash_u64(key) * t->slot_count >> 32);
    while (t->columns[slot].key && t->columns[slot].key != key)
        slot = slot + 1 == t->slot_count ? 0 : slot + 1;
    return &t->columns[slot];
}

static void fill_columns(const scan_proxy *s, const float up[3], const column_table *t)
{
    float axes[2][3];
    compute_any_tangent(up, axes[0]);
    cross(up, axes[0], axes[1]);
    const float inverse_width = 1 / (COLUMN_CELLS * s->surfels.cell_size);
    memset(t->columns, 0, t->slot_count * sizeof *t->columns);
    for (const sample *cell = s->cells; cell < s->cells + s->cell_count; cell++) {
        const float position[3] = {fixed_to_unit(cell->position[0]),
                                   fixed_to_unit(cell->position[1]),
                                   fixed_to_unit(cell->position[2])};
        const uint32_t key = 1U << 31 |
                             (uint32_t)((dot(position, axes[0]) + 2) * inverse_width) << 16 |
                             ((uint32_t)((dot(position, axes[1]) + 2) * inverse_width) & 0xFFFF);
        column *c = find_column(t, key);
        const float height = dot(position, up) * inverse_width;
        *c = (column){.key = key,
                      .point_count = c->point_count + cell->point_count,
                      .min_height = c->key ? min_f32(height, c->min_height) : height,
                      .max_height = c->key ? max_f32(height, c->max_height) : height};
    }
}

/* An aerial scan has a uniform horizontal density. Objects protrude upward from the ground, so its
 * top is rougher than its bottom. Boundary columns are partly empty, so they have less weight. */
static ipia_status measure_height_map(const scan_proxy *s, up_candidate *result)
{
    const column_table *t =
        &(column_table){malloc((s->cell_count + 1) * sizeof(column)), s->cell_count + 1};
    if (!t->columns)
        return OUT_OF_MEMORY();
    fill_columns(s, result->up, t);
    double area = 0, point_count = 0, entropy = 0, roughness[2] = {0, 0}, interior_count = 0;
    for (const column *c = t->columns; c < t->columns + t->slot_count; c++) {
        const uint32_t keys[4] = {c->key - 1, c->key + 1, c->key - (1 << 16), c->key + (1 << 16)};
        float mean_min = 0, mean_max = 0, occupancy = 0;
        for (int k = 0; c->key && k < 4; k++) {
            const column *neighbor = find_column(t, keys[k]);
            occupancy += neighbor->key ? 0.25F : 0;
            mean_min += neighbor->min_height / 4;
            mean_max += neighbor->max_height / 4;
        }
        if (!c->key)
            continue;
        const double weight = occupancy < 1 ? 0.25 : 1;
        area += weight;
        point_count += weight * c->point_count;
        entropy += weight * c->point_count * approximate_log(c->point_count);
        interior_count += occupancy == 1;
        roughness[0] += occupancy == 1 ? fabsf(mean_min - c->min_height) : 0;
        roughness[1] += occupancy == 1 ? fabsf(mean_max - c->max_height) : 0;
    }
    result->nonuniformity = (float)sqrt(fmax(entropy / point_count - log(point_count / area), 0));
    result->relief = (float)((roughness[1] - roughness[0]) /
                             (roughness[1] + roughness[0] + MIN_RELIEF * interior_count + 1e-12));
    result->spacing =
        s->frame.side * COLUMN_CELLS * s->surfels.cell_size * exp(-entropy / point_count / 2);
    free(t->columns);
    return IPIA_OK;
}

/* Sets `up` to +z, or to the geocentric vertical at `position` if `hint` is closer to that. */
static void find_vertical(const scan_proxy *s, const float position[3], const float hint[3],
                          float up[3])
{
    for (int axis = 0; axis < 3; axis++)
        up[axis] = (float)((s->frame.origin[axis] + s->frame.side * position[axis]) / EARTH_RADIUS);
    if (fabsf(sqrtf(dot(up, up)) - 1) > MIN_RELIEF || fabsf(dot(up, hint)) < fabsf(hint[2]))
        get_up_vector(IPIA_UP_Z, up);
    normalize(up);
}

/* Lists the vertical, +y, and the proxy's minor axis unless it coincides with one of them. Returns
 * their count. */
static uint32_t list_up_axes(const scan_proxy *s, float axes[3][3])
{
    find_vertical(s, s->center, s->minor_axis, axes[0]);
    get_up_vector(IPIA_UP_Y, axes[1]);
    memcpy(axes[2], s->minor_axis, sizeof s->minor_axis);
    return max_f32(fabsf(dot(axes[0], axes[2])), fabsf(axes[2][1])) > AXIS_ALIGNED_COSINE ? 2 : 3;
}

ipia_status list_up_candidates(const ipia_options *options, const pulse_sum *pulses,
                               const scan_proxy *s, up_candidate candidates[MAX_UP_CANDIDATES],
                               uint32_t *count)
{
    const int32_t requested_up = options->up;
    float axes[3][3];
    *count = requested_up ? 1 : 2 * list_up_axes(s, axes);
    if (requested_up)
        get_up_vector(requested_up, axes[0]);
    for (uint32_t k = 0; k < *count; k++) {
        up_candidate *candidate = &candidates[k];
        *candidate = k % 2 ? candidate[-1]
                           : (up_candidate){.up = {axes[k / 2][0], axes[k / 2][1], axes[k / 2][2]},
                                            .convention = k < 4 ? 1.0F : 0};
        if (k % 2)
            *candidate = (up_candidate){
                .up = {0 - candidate->up[0], 0 - candidate->up[1], 0 - candidate->up[2]},
                .convention = -candidate->convention,
                .nonuniformity = candidate->nonuniformity,
                .relief = -candidate->relief,
                .spacing = candidate->spacing};
        else
            TRY(measure_height_map(s, candidate));
        candidate->pulse_agreement = score_pulse_direction(pulses, candidate->up);
    }
    return IPIA_OK;
}

ipia_status find_up_from_pulses(const ipia_options *options, const pulse_sum *pulses,
                                const scan_proxy *s, up_candidate *result)
{
    float center[3], pulse_direction[3];
    for (int axis = 0; axis < 3; axis++) {
        center[axis] = fixed_to_unit(s->cells[s->cell_count / 2].position[axis]);
        pulse_direction[axis] = (float)pulses->direction_sum[axis];
    }
    *result = (up_candidate){{0}};
    if (options->up)
        get_up_vector(options->up, result->up);
    else
        find_vertical(s, center, pulse_direction, result->up);
    const bool is_aerial = options->seen_from != IPIA_SEEN_AROUND &&
                           score_pulse_direction(pulses, result->up) > MIN_PULSE_AGREEMENT;
    return is_aerial ? measure_height_map(s, result) : IPIA_OK;
}
