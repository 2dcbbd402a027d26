/* Sparse height maps in host memory: block allocation, hole detection and polygon extraction. */
#ifndef IPIA_HOST_ALGORITHMS_MEASURE_HEIGHT_MAP_H
#define IPIA_HOST_ALGORITHMS_MEASURE_HEIGHT_MAP_H

#include "host/model/mesh.h"
#include "kernels/common/crop/crop_region.h"
#include "kernels/common/measure/heights.h"

/* The limit in cells, so that a column and a row fit into 32 bits together. */
constexpr uint32_t MAX_MAP_SIDE = 65000;

typedef struct map_position {
    uint16_t column, row;
} map_position;

static inline size_t count_table_entries(const height_map *map)
{
    return (size_t)map->table_size[0] * map->table_size[1];
}

static inline size_t count_map_cells(const height_map *map)
{
    return (size_t)map->block_count * MAP_BLOCK_CELLS;
}

/* The position of `map->cells[index]`. */
static inline map_position get_cell_position(const height_map *map, size_t index)
{
    const uint32_t *origin = map->block_origins[index / MAP_BLOCK_CELLS];
    return (map_position){(uint16_t)(origin[0] + index % MAP_BLOCK_SIDE),
                          (uint16_t)(origin[1] + index / MAP_BLOCK_SIDE % MAP_BLOCK_SIDE)};
}

/* A map is built in three steps: allocate an empty table for its `size`, mark the blocks that each
 * mesh covers, and allocate zeroed cells for those blocks. */
ipia_status allocate_block_table(height_map *map);
void mark_mesh_blocks(height_map *map, const ipia_mesh *mesh);
ipia_status allocate_map_cells(height_map *map);
void free_height_map(height_map *map);

/* Classifies the empty cells as holes or exterior. If `trims_filled` is set, surface without
 * HEIGHT_IS_MEASURED that is connected to the exterior becomes exterior too. */
ipia_status mark_holes(const height_map *map, bool trims_filled);

/* Lists the surface cells adjacent to the exterior, after mark_holes. The caller frees `*boundary`,
 * which has a capacity of count_map_cells. */
ipia_status list_boundary_cells(const height_map *map, map_position **boundary, size_t *count);

/* Replaces the heights within `width` cells of the exterior by those further inside. */
ipia_status extend_interior(const height_map *map, size_t width);

/* Copies the cells inside a polygon to `polygon_map`, and flags them in `map` as counted. The
 * caller must call free_height_map, even after a failure. */
ipia_status extract_polygon(const height_map *map, const polygon_edge *edges, size_t edge_count,
                            height_map *polygon_map);

#endif
