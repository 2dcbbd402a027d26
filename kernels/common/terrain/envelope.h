/* The upper envelope of an aerial scan.
 *
 * The height map is a grid of columns, and the envelope is the morphological closing of their
 * maximum heights. Samples on the envelope are kept, as are those below it that form a sheet. At a
 * step in the envelope, generated wall samples join the two heights. */
#ifndef IPIA_KERNELS_COMMON_TERRAIN_ENVELOPE_H
#define IPIA_KERNELS_COMMON_TERRAIN_ENVELOPE_H

#include "kernels/common/spatial/neighbors.h"

constexpr float ENVELOPE_DEPTH = 1.3F; /* columns: the maximum depth of a sample on the envelope */
constexpr float SHEET_FLATNESS =
    0.91F; /* a less flat sample is foliage, whose normal is unreliable */
/* A sample that reached this flatness only at a large radius is noisy ground, and not foliage. */
constexpr float NOISY_GROUND_FLATNESS = 0.7F;
/* The maximum radius, noise and spacing of a rough sample on the envelope, in columns. Its
 * neighbors are now the other envelope samples, and larger residuals are shape. */
constexpr float ENVELOPE_MAX_RADIUS = 4.5F;
constexpr float ENVELOPE_MAX_NOISE = 0.15F;
constexpr float ENVELOPE_MAX_SPACING = 2.5F;
constexpr float ENVELOPE_SAMPLE_AREA =
    4.0F; /* squared spacings: a tree crown has far more area than its footprint */
/* If a normal's upward component is below this, the envelope decides its sign instead of the up
 * direction. */
constexpr float STEEP_COSINE = 0.5F;
constexpr float MIN_STEP_HEIGHT = 2.0F; /* columns: a lower step needs no wall */
/* The distance in columns from the highest point at a roof's edge to its wall. The fit rounds the
 * edge, so a smaller one would leave the roof's last points outside. */
constexpr float WALL_OFFSET = 0.6F;
/* In columns: a step this high needs twice the top coverage, which rejects mist. */
constexpr float TALL_STEP_HEIGHT = 16.0F;
constexpr float MAX_OCCLUSION_RATIO =
    0.7F; /* the maximum occluded width beside a wall, over its height */
/* In columns: the widest occlusion, the tallest wall, and the sides of the windows that test a roof
 * and estimate a wall's normal. */
enum { MAX_OCCLUDED_COLUMNS = 24, MAX_WALL_HEIGHT = 4096, ROOF_WINDOW = 5, WALL_WINDOW = 5 };
constexpr int MIN_HOLE_COLUMNS = 4;
constexpr int WINDOW_STRIDE = 8; /* columns between the windows that look for a lower floor */

/* Heights are at least 1, in units of 8 fixed-point units. 0 marks an empty column. */
typedef struct terrain_grid {
    float axes[3][3];   /* the last is up */
    float column_width; /* of a column, in fixed-point units */
    int32_t origin[2];  /* the first stored column, relative to the domain's center */
    uint32_t size[2];
    uint32_t *max_heights, *envelope;
    uint32_t *min_heights; /* the complement of the minimum height, or NULL */
    bool searches_floors;  /* whether the windows around a step are checked for a lower floor */
} terrain_grid;

typedef struct envelope_args {
    terrain_grid map;
    sample_level input;
    const uint32_t *source; /* for filter_heights */
    uint32_t *destination;
    bool erodes;

    uint32_t base;     /* the height of a solid's flat base, or 0 */
    uint32_t *offsets; /* by sample */
    sample_level output;
    point *points; /* NULL while counting */
    uint32_t *colors;
} envelope_args;

typedef envelope_args rasterize_heights_args;
typedef envelope_args filter_heights_args;
typedef envelope_args flag_envelope_samples_args;
typedef envelope_args compact_envelope_samples_args;
typedef envelope_args generate_wall_samples_args;

/* A border of empty columns keeps every read around a sample in bounds. The CPU reads a row of five
 * columns as a whole vector. */
enum { MAP_BORDER = 8, MAP_ROW = VECTOR_LANES == 1 ? 5 : VECTOR_LANES };

typedef struct map_location {
    int u, v;
    size_t column;
    uint32_t height;
    bool is_inside;
} map_location;

KERNEL map_location locate_on_map(const terrain_grid *map, const uint32_t position[3])
{
    const uint32_t center[3] = {0x80000000U, 0x80000000U, 0x80000000U};
    float offset[3];
    fixed_displacement(center, position, offset);
    map_location p;
    p.u = (int)floorf(dot(offset, map->axes[0]) / map->column_width) - map->origin[0];
    p.v = (int)floorf(dot(offset, map->axes[1]) / map->column_width) - map->origin[1];
    p.is_inside = p.u >= MAP_BORDER && p.v >= MAP_BORDER && p.u + MAP_BORDER < (int)map->size[0] &&
                  p.v + MAP_BORDER < (int)map->size[1];
    p.column = p.is_inside ? (size_t)p.u + (size_t)p.v * map->size[0] : 0;
    p.height = (uint32_t)((dot(offset, map->axes[2]) + 0x1p32F) / 8);
    return p;
}

/* end_height - start_height, in columns. */
KERNEL float get_height_difference(const terrain_grid *map, uint32_t start_height,
                                   uint32_t end_height)
{
    return (float)(int32_t)(end_height - start_height) * (8 / map->column_width);
}

/* Updates the maximum and minimum height of the column that contains sample i. */
KERNEL void rasterize_heights(const rasterize_heights_args *a, size_t i)
{
    const map_location p = locate_on_map(&a->map, a->input.samples[i].position);
    if (p.is_inside)
        atomic_max_u32(&a->map.max_heights[p.column], p.height);
    if (p.is_inside && a->map.min_heights)
        atomic_max_u32(&a->map.min_heights[p.column], ~p.height);
}

/* One half of a morphological closing: the maximum, or the minimum if `erodes`, of a column and its
 * four neighbors. The items are the columns outside the first and last rows, which stay empty. */
KERNEL void filter_heights(const filter_heights_args *a, size_t item)
{
    const size_t row_stride = a->map.size[0], column = item + row_stride,
                 neighbors[4] = {column - 1, column + 1, column - row_stride, column + row_stride};
    uint32_t height = a->source[column];
    UNROLL for (int k = 0; k < 4; k++)
    {
        const uint32_t neighbor_height = a->source[neighbors[k]];
        height = (neighbor_height < height) == a->erodes ? neighbor_height : height;
    }
    a->destination[column] = height;
}

/* The envelope's normal at `p`, by the Sobel operator. An empty column counts as having p's height.
 */
KERNEL void compute_envelope_normal(const terrain_grid *map, map_location p, float normal[3])
{
    const uint32_t height = map->envelope[p.column];
    float slope[2] = {0, 0};
    UNROLL for (int k = 0; k < 9; k++)
    {
        const int du = k % 3 - 1, dv = k / 3 - 1;
        const uint32_t neighbor_height =
            map->envelope[(size_t)(p.u + du) + (size_t)(p.v + dv) * map->size[0]];
        const float difference =
            neighbor_height
                ? get_height_difference(map, height, neighbor_height) * (du && dv ? 0.125F : 0.25F)
                : 0;
        slope[0] += difference * (float)du;
        slope[1] += difference * (float)dv;
    }
    for (int axis = 0; axis < 3; axis++)
        normal[axis] =
            map->axes[2][axis] - slope[0] * map->axes[0][axis] - slope[1] * map->axes[1][axis];
    normalize(normal);
}

KERNEL bool is_sheet_sample(const terrain_grid *map, const sample_stats *stats)
{
    return stats->flatness > SHEET_FLATNESS ||
           (stats->flatness > NOISY_GROUND_FLATNESS &&
            stats->radius > 2 * ENVELOPE_MAX_RADIUS * map->column_width);
}

/* Sets offsets[i] to 1 if sample i lies on the envelope or in a sheet. */
KERNEL void flag_envelope_samples(const flag_envelope_samples_args *a, size_t i)
{
    const map_location p = locate_on_map(&a->map, a->input.samples[i].position);
    a->offsets[i] =
        is_sheet_sample(&a->map, &a->input.stats[i]) ||
        get_height_difference(&a->map, p.height, a->map.envelope[p.column]) < ENVELOPE_DEPTH;
}

/* Whether rays reached lower surfaces through most of a sample's plane, as they do between wires.
 */
KERNEL bool is_penetrated(const terrain_grid *map, map_location p, float radius)
{
    const int distance = (int)(radius / map->column_width / 2);
    int lower_count = 0;
    UNROLL for (int k = 0; k < 4; k++)
    {
        const uint32_t u = (uint32_t)(p.u + (k & 1 ? distance : -distance) * (k < 2)),
                       v = (uint32_t)(p.v + (k & 1 ? distance : -distance) * (k >= 2));
        const uint32_t neighbor_height =
            u < map->size[0] && v < map->size[1] ? map->envelope[u + (size_t)v * map->size[0]] : 0;
        lower_count += neighbor_height && get_height_difference(map, neighbor_height, p.height) >
                                              MIN_STEP_HEIGHT + (float)(2 * distance);
    }
    return lower_count >= 2;
}

/* Copies sample i to `output` if it was flagged. A rough sample gets the envelope's normal and
 * clamped stats, and a steep one the envelope's sign. */
KERNEL void compact_envelope_samples(const compact_envelope_samples_args *a, size_t i)
{
    const uint32_t index = a->offsets[i];
    if (index == a->offsets[i + 1])
        return;
    sample s = a->input.samples[i];
    sample_stats stats = a->input.stats[i];
    const map_location p = locate_on_map(&a->map, s.position);
    float normal[3] = {s.target[0], s.target[1], s.target[2]};
    const bool is_sheet = is_sheet_sample(&a->map, &stats),
               is_steep =
                   stats.flatness != ROD_FLATNESS && dot(s.target, a->map.axes[2]) < STEEP_COSINE;
    if (p.is_inside && (is_steep || !is_sheet))
        compute_envelope_normal(&a->map, p, normal);
    if (stats.radius > 2 * ENVELOPE_MAX_RADIUS * a->map.column_width &&
        fabsf(dot(s.target, a->map.axes[2])) > STEEP_COSINE &&
        is_penetrated(&a->map, p, stats.radius)) {
        stats.radius = stats.spacing = a->map.column_width;
        stats.area = a->map.column_width * a->map.column_width / 2;
    }
    if (!is_sheet) {
        memcpy(s.target, normal, sizeof normal);
        stats.radius = min_f32(stats.radius, ENVELOPE_MAX_RADIUS * a->map.column_width);
        stats.spacing = max_f32(min_f32(stats.spacing, ENVELOPE_MAX_SPACING * a->map.column_width),
                                a->map.column_width);
        stats.area = ENVELOPE_SAMPLE_AREA * stats.spacing * stats.spacing;
        stats.noise = min_f32(stats.noise, ENVELOPE_MAX_NOISE * a->map.column_width);
    } else if (is_steep && dot(s.target, normal) < 0) {
        for (int axis = 0; axis < 3; axis++)
            s.target[axis] = -s.target[axis];
    }
    s.color = (s.color & COLOR_AND_LABEL_BITS) |
              compute_facing(s.target[0], s.target[1], s.target[2]) << FACING_SHIFT;

    a->output.samples[index] = s;
    a->output.stats[index] = stats;
}

/* The empty columns from (u, v) on in the direction (du, dv), or -1 if they reach the map's edge.
 */
KERNEL int count_empty_columns(const terrain_grid *map, int u, int v, int du, int dv)
{
    for (int count = 0; (uint32_t)u < map->size[0] && (uint32_t)v < map->size[1];
         count++, u += du, v += dv)
        if (map->envelope[(size_t)u + (size_t)v * map->size[0]])
            return count;
    return -1;
}

/* The width in columns of a hole next to `p` that has terrain on all four sides, or 0. */
KERNEL int measure_hole(const terrain_grid *map, map_location p, int du, int dv)
{
    const int width = count_empty_columns(map, p.u + du, p.v + dv, du, dv);
    const int u = p.u + (width + 1) / 2 * du, v = p.v + (width + 1) / 2 * dv;
    const bool is_enclosed = width > 0 && count_empty_columns(map, u, v, dv, du) >= 0 &&
                             count_empty_columns(map, u, v, -dv, -du) >= 0;
    return is_enclosed ? width : 0;
}

KERNEL bool is_step(float drop, int distance)
{
    return drop > MIN_STEP_HEIGHT && (float)distance < MAX_OCCLUSION_RATIO * drop + 4;
}

/* The envelope's drop in columns from `p` in the direction (du, dv), across any occluded columns,
 * or 0 if it is not a step. At the scan's boundary it is the drop to `base`, if any. `*gap_width`
 * receives the number of empty columns at the foot of a step. */
KERNEL float measure_step_drop(const terrain_grid *map, map_location p, int du, int dv,
                               uint32_t base, uint32_t *gap_width)
{
    for (int k = 1; k <= MAX_OCCLUDED_COLUMNS; k++) {
        const uint32_t u = (uint32_t)(p.u + k * du), v = (uint32_t)(p.v + k * dv);
        if (u >= map->size[0] || v >= map->size[1])
            break;
        const uint32_t neighbor_height = map->envelope[u + (size_t)v * map->size[0]];
        const float drop = get_height_difference(map, neighbor_height, p.height);
        if (!neighbor_height)
            continue;
        const bool has_step = is_step(drop, k);
        *gap_width = has_step ? (uint32_t)k - 1 : 0;
        return has_step ? drop : 0;
    }
    return base && !measure_hole(map, p, du, dv) ? get_height_difference(map, base, p.height) : 0;
}

/* A fast rejection test: most columns have four neighbors, none of them much lower. */
KERNEL bool may_be_step(const terrain_grid *map, map_location p)
{
    const size_t neighbors[4] = {p.column - 1, p.column + 1, p.column - map->size[0],
                                 p.column + map->size[0]};
    uint32_t min_height = p.height;
    UNROLL for (int k = 0; k < 4; k++) min_height =
        map->envelope[neighbors[k]] < min_height ? map->envelope[neighbors[k]] : min_height;
    return (min_height == 0) | (get_height_difference(map, min_height, p.height) > MIN_STEP_HEIGHT);
}

/* Counts the high, low and undercut columns of a window just inside a step, in bytes 0, 1 and 2 of
 * the result. */
KERNEL int count_window_columns(const terrain_grid *map, map_location p, const float outward[2],
                                float drop)
{
    const float max_drop = drop - max_f32(drop / 4, 1); /* the ground below may slope */
    const int first_u = p.u - ROOF_WINDOW / 2 - (int)rintf(3 * outward[0]),
              first_v = p.v - ROOF_WINDOW / 2 - (int)rintf(3 * outward[1]);
    int32_t counts[MAP_ROW] = {0}, total = 0;

    const size_t first = (size_t)first_u + (size_t)first_v * map->size[0];
    GPU_UNROLL(1, UNROLL)
    for (size_t k = 0; k < ROOF_WINDOW; k++) {
        const uint32_t *floors = map->min_heights + first + k * map->size[0],
                       *tops = map->envelope + first + k * map->size[0];
        VECTORIZE for (int u = 0; u < MAP_ROW; u++)
        {
            const uint32_t floor = floors[u], top = tops[u];
            const int occupied = floor != 0,
                      is_high = occupied & (get_height_difference(map, top, p.height) < max_drop);
            const int is_undercut = is_high &
                                    (get_height_difference(map, ~floor, p.height) > max_drop) &
                                    (get_height_difference(map, ~floor, top) > drop / 2);
            counts[u] += is_high | (occupied - is_high) << 8 | is_undercut << 16;
        }
    }
    UNROLL for (int u = 0; u < ROOF_WINDOW; u++) total += counts[u];
    return total;
}

/* Whether a step is the edge of a roof or a dense tree crown. It is not if it is as thin as a
 * railing, or if there are points beneath it, as under a bridge or an isolated tree. */
KERNEL bool is_solid_top(const terrain_grid *map, map_location p, const float outward[2],
                         float drop)
{
    const int counts = count_window_columns(map, p, outward, drop);
    const int high_count = counts & 0xFF, low_count = counts >> 8 & 0xFF,
              undercut_count = counts >> 16;
    /* One point under the eaves of a complete roof does not make it a bridge. */
    if (!((float)(3 * high_count) > (float)low_count * (1 + drop / TALL_STEP_HEIGHT) &&
          undercut_count <= (low_count <= 1)))
        return false;
    /* A sparse lower floor can miss one window by chance, but not the surrounding ones. */
    int undercut_window_count = 0;
    GPU_UNROLL(1, )
    for (int k = 0; map->searches_floors && k < 9; k++) {
        map_location shifted = p;
        shifted.u += (k % 3 - 1) * WINDOW_STRIDE;
        shifted.v += (k / 3 - 1) * WINDOW_STRIDE;
        undercut_window_count += count_window_columns(map, shifted, outward, drop) >> 16 > 1;
    }
    return undercut_window_count < 2;
}

/* The horizontal direction toward the lower columns around `p`, where empty columns count as low.
 * `outward` is the estimate from the four direct neighbors. */
KERNEL void compute_wall_normal(const terrain_grid *map, map_location p, const float outward[2],
                                float drop, float normal[3])
{
    float sums[2][MAP_ROW] = {{0}}, direction[2] = {outward[0], outward[1]};
    GPU_UNROLL(1, UNROLL)
    for (int dv = -WALL_WINDOW / 2; dv <= WALL_WINDOW / 2; dv++) {
        const uint32_t *row =
            map->envelope + p.column + dv * (ptrdiff_t)map->size[0] - WALL_WINDOW / 2;
        VECTORIZE for (int k = 0; k < MAP_ROW; k++)
        {
            const int du = k - WALL_WINDOW / 2;
            const float min_weight = (float)(2 * (row[k] == 0) - 1);
            const float weight =
                4 *
                clamp(get_height_difference(map, row[k], p.height) * (1 / drop), min_weight, 1) /
                (float)(2 + du * du + dv * dv);
            sums[0][k] += weight * (float)du;
            sums[1][k] += weight * (float)dv;
        }
    }
    UNROLL for (int k = 0; k < 2 * WALL_WINDOW; k++) direction[k % 2] += sums[k % 2][k / 2];
    for (int axis = 0; axis < 3; axis++)
        normal[axis] = direction[0] * map->axes[0][axis] + direction[1] * map->axes[1][axis];
    normalize(normal);
}

/* Writes point `index`, `depth` columns below sample s and `distance` columns along `direction`. */
KERNEL void write_generated_point(const generate_wall_samples_args *a, const sample *s,
                                  const float normal[3], const float direction[3], float distance,
                                  float depth, uint32_t index)
{
    for (int axis = 0; axis < 3; axis++) {
        const int64_t coordinate =
            s->position[axis] + (int64_t)(a->map.column_width * (distance * direction[axis] -
                                                                 depth * a->map.axes[2][axis]));
        a->points[index].position[axis] = coordinate < 0            ? 0
                                          : coordinate > 0xFFFFFFFF ? 0xFFFFFFFFU
                                                                    : (uint32_t)coordinate;
    }
    a->points[index].payload = pack_normal(normal[0], normal[1], normal[2]);
    a->colors[index] = s->color & 0xFFFFFF;
}

/* A solid's top and base would join through a hole that is wider than it is thick, such as a lake.
 * So a row of points spans it along u on both. Returns their count, and writes them from `first`
 * on unless `points` is null. */
KERNEL uint32_t span_hole(const generate_wall_samples_args *a, const sample *s, map_location p,
                          uint32_t first)
{
    const terrain_grid *map = &a->map;
    const int width = measure_hole(map, p, 1, 0);
    const float drop =
        get_height_difference(map, map->envelope[p.column + (size_t)width + 1], p.height);
    if (width < MIN_HOLE_COLUMNS || is_step(fabsf(drop), width + 1))
        return 0;
    const float down[3] = {-map->axes[2][0], -map->axes[2][1], -map->axes[2][2]};
    for (int k = 1; a->points && k <= width; k++, first += 2) {
        write_generated_point(a, s, map->axes[2], map->axes[0], (float)k,
                              drop * (float)k / (float)(width + 1), first);
        write_generated_point(a, s, down, map->axes[0], (float)k,
                              get_height_difference(map, a->base, p.height), first + 1);
    }
    return 2 * (uint32_t)width;
}

/* For sample i at the top of its column, generates the points of a wall, of the occluded ground
 * beside it, and of the base. If `points` is NULL, only writes their count to offsets[i]. */
KERNEL void generate_wall_samples(const generate_wall_samples_args *a, size_t i)
{
    if (a->points && a->offsets[i] == a->offsets[i + 1])
        return;
    const terrain_grid *map = &a->map;
    const sample *s = &a->input.samples[i];
    const map_location p = locate_on_map(map, s->position);
    const bool on_top = p.is_inside && p.height == map->max_heights[p.column];
    if (!a->points && !(on_top && (a->base || may_be_step(map, p)))) {
        a->offsets[i] = 0;
        return;
    }
    float max_drop = 0, outward[3] = {0, 0, 0}, step_axis[2] = {0, 0};
    uint32_t ground_count = 0; /* points across the occluded ground, toward the deepest step */
    for (int k = 0; k < 4 && on_top; k++) {
        const int du = k < 2 ? 2 * k - 1 : 0, dv = k < 2 ? 0 : 2 * k - 5;
        uint32_t gap_width = 0;
        const float drop = measure_step_drop(map, p, du, dv, a->base, &gap_width);
        ground_count = drop > max_drop ? gap_width : ground_count;
        step_axis[0] = drop > max_drop ? (float)du : step_axis[0];
        step_axis[1] = drop > max_drop ? (float)dv : step_axis[1];
        outward[0] += drop * (float)du;
        outward[1] += drop * (float)dv;
        max_drop = max_f32(drop, max_drop);
    }
    normalize(outward);
    /* The second pass only reaches samples that passed this test in the first. */
    const uint32_t count = dot(outward, outward) > 0 &&
                                   (a->base || a->points || is_solid_top(map, p, outward, max_drop))
                               ? (uint32_t)min_f32(max_drop - 0.5F, MAX_WALL_HEIGHT)
                               : 0;
    ground_count = count && ground_count > 1 ? ground_count
                                             : 0; /* a single empty column may be a sampling gap */
    const bool has_base = on_top && a->base;
    const uint32_t hole_point_count =
        has_base ? span_hole(a, s, p, a->points ? a->offsets[i] + count + ground_count + 1 : 0) : 0;
    if (!a->points) {
        a->offsets[i] = count + ground_count + has_base + hole_point_count;
        return;
    }
    float normal[3];
    compute_wall_normal(map, p, outward, max_f32(max_drop, 1), normal);
    for (uint32_t k = 0; k < count; k++) {
        const float fraction = (float)(k + 1) / (float)(count + 1);
        write_generated_point(a, s, normal, normal, WALL_OFFSET, fraction * max_drop,
                              a->offsets[i] + k);
    }
    float direction[3];
    UNROLL for (int axis = 0; axis < 3; axis++) direction[axis] =
        step_axis[0] * map->axes[0][axis] + step_axis[1] * map->axes[1][axis];
    for (uint32_t k = 0; k < ground_count; k++)
        write_generated_point(a, s, map->axes[2], direction, (float)(k + 1), max_drop,
                              a->offsets[i] + count + k);
    const float down[3] = {-map->axes[2][0], -map->axes[2][1], -map->axes[2][2]};
    if (has_base)
        write_generated_point(a, s, down, down, 0, get_height_difference(map, a->base, p.height),
                              a->offsets[i] + count + ground_count);
}

#endif
