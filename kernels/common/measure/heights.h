/* Rasterizes the top of a mesh into a height map, and integrates the volume between that map and a
 * base surface. */
#ifndef IPIA_KERNELS_COMMON_MEASURE_HEIGHTS_H
#define IPIA_KERNELS_COMMON_MEASURE_HEIGHTS_H

#include "kernels/common/contour/octree.h"

/* A cell without surface holds CELL_EXTERIOR or CELL_HOLE. A cell with surface holds HEIGHT_OFFSET
 * plus twice its quantized height, and the flags below. */
enum { CELL_EXTERIOR, CELL_HOLE, HEIGHT_OFFSET };
/* The number of quantization steps over a map's height range. */
constexpr double HEIGHT_STEPS = 0x1p28;
/* The interpolated confidence is at least 0.5. */
constexpr uint32_t HEIGHT_IS_MEASURED = 1;
/* An earlier polygon has added the cell to the totals. */
constexpr uint32_t HEIGHT_IS_COUNTED = 1U << 30;
/* The top bit, so that a floor wins the maximum over a ceiling above it. */
constexpr uint32_t HEIGHT_FACES_UP = 1U << 31;

constexpr uint32_t MAP_BLOCK_SIDE = 16;
constexpr uint32_t MAP_BLOCK_CELLS = MAP_BLOCK_SIDE * MAP_BLOCK_SIDE;

/* A sparse raster: only the blocks that the mesh covers have cells. */
typedef struct height_map {
    int axes[3];    /* the input axes along the rows, across the rows, and upward */
    double up_sign; /* 1 or -1 */
    double origin[2], cell_size[2];
    uint32_t size[2];               /* in cells */
    double min_height, height_step; /* the lowest height, and the height of one quantization step */

    /* A window of blocks. Each entry is CELL_EXTERIOR, CELL_HOLE, or HEIGHT_OFFSET plus a block
     * index. */
    uint32_t *table;
    uint32_t table_origin[2], table_size[2];
    uint32_t block_count;
    /* In host memory: the column and row of each block's first cell. */
    uint32_t (*block_origins)[2];
    uint32_t *cells;
} height_map;

KERNEL double decode_height(const height_map *map, uint32_t cell)
{
    return map->min_height +
           map->height_step * (double)((cell % HEIGHT_IS_COUNTED - HEIGHT_OFFSET) >> 1);
}

/* Returns nullptr outside the window. */
KERNEL uint32_t *find_table_entry(const height_map *map, uint32_t column, uint32_t row)
{
    const uint32_t x = column / MAP_BLOCK_SIDE - map->table_origin[0],
                   y = row / MAP_BLOCK_SIDE - map->table_origin[1];
    return x < map->table_size[0] && y < map->table_size[1]
               ? map->table + (size_t)y * map->table_size[0] + x
               : nullptr;
}

/* Returns nullptr where no block is stored. */
KERNEL uint32_t *find_map_cell(const height_map *map, uint32_t column, uint32_t row)
{
    const uint32_t *entry = find_table_entry(map, column, row);
    if (!entry || *entry < HEIGHT_OFFSET)
        return nullptr;
    const uint32_t offset = row % MAP_BLOCK_SIDE * MAP_BLOCK_SIDE + column % MAP_BLOCK_SIDE;
    return map->cells + (size_t)(*entry - HEIGHT_OFFSET) * MAP_BLOCK_CELLS + offset;
}

typedef struct rasterize_face_heights_args {
    height_map map; /* its cells must be zero-initialized */
    const double *vertices;
    const float *confidence; /* or NULL */
    const triangle *faces;
    uint32_t upward_flag; /* HEIGHT_FACES_UP, or 0 if the faces' winding is arbitrary */
    double max_slope;     /* if positive, steeper and downward faces are skipped */
} rasterize_face_heights_args;

/* Returns the magnitude of a face's height gradient. `x` and `y` are in cells, `heights` in
 * quantization steps, and `area` is twice the signed area in cells. */
KERNEL double compute_face_slope(const height_map *map, const double x[3], const double y[3],
                                 const double heights[3], double area)
{
    const double delta_1 = heights[1] - heights[0], delta_2 = heights[2] - heights[0];
    const double gradient_x =
                     (delta_1 * (y[2] - y[0]) - delta_2 * (y[1] - y[0])) / map->cell_size[0],
                 gradient_y =
                     (delta_2 * (x[1] - x[0]) - delta_1 * (x[2] - x[0])) / map->cell_size[1];
    return map->height_step * sqrt(gradient_x * gradient_x + gradient_y * gradient_y) / fabs(area);
}

/* An item is a face. Rasterizes it by barycentric interpolation, and keeps the maximum encoded
 * height in each cell whose center it covers. */
KERNEL void rasterize_face_heights(const rasterize_face_heights_args *a, size_t face)
{
    const height_map *map = &a->map;
    /* `corners` is in cells, from the center of the first cell. */
    double corners[2][3], heights[3], confidences[3];
    int64_t first_cell[2], last_cell[2];
    UNROLL for (int k = 0; k < 3; k++)
    {
        const size_t v = a->faces[face].vertex[k];
        UNROLL for (int axis = 0; axis < 2; axis++) corners[axis][k] =
            (a->vertices[3 * v + map->axes[axis]] - map->origin[axis]) / map->cell_size[axis] - 0.5;
        heights[k] =
            (map->up_sign * a->vertices[3 * v + map->axes[2]] - map->min_height) / map->height_step;
        confidences[k] = a->confidence ? a->confidence[v] : 1;
    }
    UNROLL for (int axis = 0; axis < 2; axis++)
    {
        const double *values = corners[axis], size = map->size[axis];
        first_cell[axis] =
            (int64_t)ceil(fmin(fmax(fmin(fmin(values[0], values[1]), values[2]), 0.0), size));
        last_cell[axis] =
            (int64_t)floor(fmax(fmin(fmax(fmax(values[0], values[1]), values[2]), size - 1), -1.0));
    }
    const double *x = corners[0], *y = corners[1];
    const double area = (x[1] - x[0]) * (y[2] - y[0]) - (y[1] - y[0]) * (x[2] - x[0]);
    const bool faces_up = area * map->up_sign > 0;
    if (a->max_slope > 0 &&
        (!faces_up || compute_face_slope(map, x, y, heights, area) > a->max_slope))
        return;
    const uint32_t offset = (uint32_t)HEIGHT_OFFSET + (faces_up ? a->upward_flag : 0);
    for (int64_t row = first_cell[1]; row <= last_cell[1] && area != 0; row++) {
        for (int64_t column = first_cell[0]; column <= last_cell[0]; column++) {
            double height = 0, confidence = 0, min_weight = 0;
            UNROLL for (int k = 0; k < 3; k++)
            {
                const int p = (k + 1) % 3, q = (k + 2) % 3;
                const double weight = ((x[p] - (double)column) * (y[q] - (double)row) -
                                       (y[p] - (double)row) * (x[q] - (double)column)) /
                                      area;
                height += weight * heights[k];
                confidence += weight * confidences[k];
                min_weight = fmin(weight, min_weight);
            }
            uint32_t *cell =
                min_weight > -1e-9 ? find_map_cell(map, (uint32_t)column, (uint32_t)row) : nullptr;
            if (cell)
                atomic_max_u32(cell,
                               2 * (uint32_t)fmin(fmax(height + 0.5, 0.0), (double)HEIGHT_STEPS) +
                                   offset + (confidence >= 0.5 ? HEIGHT_IS_MEASURED : 0));
        }
    }
}

/* A cell on the map's outer boundary, and its height above the plane fitted to the boundary. */
typedef struct boundary_cell {
    float position[2], height;
} boundary_cell;

typedef struct interpolate_boundary_args {
    const boundary_cell *boundary;
    uint32_t count;
    const uint32_t (*block_origins)[2];
    uint32_t node_side; /* each block has a grid of node_side^2 nodes, corners included */
    /* Added to the squared distance in cells, so that noise on the boundary is smoothed. */
    float softening;
    float *heights; /* by node */
} interpolate_boundary_args;

/* An item is a grid node of a block. Interpolates the boundary heights by inverse distance
 * weighting (Shepard's method). The weight is 1 / distance^3, so the surface has a finite slope at
 * a straight boundary. */
KERNEL void interpolate_boundary(const interpolate_boundary_args *a, size_t node)
{
    const size_t node_side = a->node_side, column = node % node_side,
                 row = node / node_side % node_side;
    const uint32_t *origin = a->block_origins[node / (node_side * node_side)];
    const float interval = (float)MAP_BLOCK_SIDE / (float)(node_side - 1);
    const float x = (float)origin[0] + interval * (float)column,
                y = (float)origin[1] + interval * (float)row;
    float sum = 0, weight_sum = 0;
    SIMD_REDUCE_SUM(sum, weight_sum)
    for (uint32_t k = 0; k < a->count; k++) {
        const float dx = a->boundary[k].position[0] - x, dy = a->boundary[k].position[1] - y;
        const float squared_distance = dx * dx + dy * dy + a->softening,
                    weight = 1 / (squared_distance * sqrtf(squared_distance));
        sum += weight * a->boundary[k].height;
        weight_sum += weight;
    }
    a->heights[node] = sum / weight_sum;
}

/* SUM_ABOVE and SUM_BELOW are sums of height differences. The others count cells. */
enum {
    SUM_ABOVE,
    SUM_BELOW,
    SUM_COVERED,
    SUM_FILLED,
    SUM_HOLES,
    SUM_WITHOUT_BASE,
    VOLUME_SUM_COUNT
};

typedef struct volume_sums {
    double total[VOLUME_SUM_COUNT];
    double uncounted[VOLUME_SUM_COUNT]; /* over the cells without HEIGHT_IS_COUNTED */
} volume_sums;

typedef struct sum_block_volumes_args {
    height_map map;
    height_map base_map;    /* the base surface, if it has cells */
    double level, slope[2]; /* otherwise the base is this plane, with its slope per cell */
    const float
        *node_heights; /* the heights of interpolate_boundary, added to the plane; or NULL */
    uint32_t node_side;
    volume_sums *sums; /* by block */
} sum_block_volumes_args;

/* Returns the plane's height plus the bilinearly interpolated `node_heights`. `column` and `row`
 * are relative to the block. */
KERNEL double compute_base_height(const sum_block_volumes_args *a, size_t block, uint32_t column,
                                  uint32_t row)
{
    const uint32_t *origin = a->map.block_origins[block];
    double height = a->level + a->slope[0] * (origin[0] + column) + a->slope[1] * (origin[1] + row);
    const size_t node_side = a->node_side;
    const double x = ((double)node_side - 1) * column / MAP_BLOCK_SIDE,
                 y = ((double)node_side - 1) * row / MAP_BLOCK_SIDE;
    const double fraction_x = x - floor(x), fraction_y = y - floor(y);
    for (size_t k = 0; a->node_heights && k < 4; k++)
        height += (k & 1 ? fraction_x : 1 - fraction_x) * (k & 2 ? fraction_y : 1 - fraction_y) *
                  a->node_heights[(size_t)x + (k & 1) +
                                  node_side * ((size_t)y + k / 2 + node_side * block)];
    return height;
}

/* An item is a block of the map. Sums its cells' heights above and below the base, and counts its
 * cells by kind. */
KERNEL void sum_block_volumes(const sum_block_volumes_args *a, size_t block)
{
    const uint32_t *origin = a->map.block_origins[block];
    const uint32_t *base_cells =
        a->base_map.cells ? find_map_cell(&a->base_map, origin[0], origin[1]) : nullptr;
    volume_sums sums = {};
    for (uint32_t index = 0; index < MAP_BLOCK_CELLS; index++) {
        const uint32_t cell = a->map.cells[block * MAP_BLOCK_CELLS + index];
        const bool has_surface = cell >= HEIGHT_OFFSET,
                   has_base = !base_cells || base_cells[index] >= HEIGHT_OFFSET;
        double terms[VOLUME_SUM_COUNT] = {0};
        terms[SUM_HOLES] = cell == CELL_HOLE;
        terms[SUM_WITHOUT_BASE] = has_surface && !has_base;
        if (has_surface && has_base) {
            const double difference =
                decode_height(&a->map, cell) -
                (base_cells ? decode_height(&a->base_map, base_cells[index])
                            : compute_base_height(a, block, index % MAP_BLOCK_SIDE,
                                                  index / MAP_BLOCK_SIDE));
            terms[SUM_ABOVE] = difference > 0 ? difference : 0;
            terms[SUM_BELOW] = difference < 0 ? -difference : 0;
            terms[SUM_COVERED] = 1;
            terms[SUM_FILLED] = !(cell & HEIGHT_IS_MEASURED);
        }
        UNROLL for (int k = 0; k < VOLUME_SUM_COUNT; k++)
        {
            sums.total[k] += terms[k];
            sums.uncounted[k] += cell & HEIGHT_IS_COUNTED ? 0 : terms[k];
        }
    }
    a->sums[block] = sums;
}

#endif
