#include "host/algorithms/measure/height_map.h"

#include "host/base/sort.h"

#include <stdlib.h>

static const int neighbor_offsets[8][2] = {{1, 0}, {-1, 0}, {0, 1},  {0, -1},
                                           {1, 1}, {-1, 1}, {1, -1}, {-1, -1}};

static ipia_status allocate_window(height_map *map)
{
    map->block_count = 0;
    map->table = calloc(count_table_entries(map) + 1, sizeof *map->table);
    return map->table ? IPIA_OK : OUT_OF_MEMORY();
}

ipia_status allocate_block_table(height_map *map)
{
    for (int axis = 0; axis < 2; axis++)
        map->table_size[axis] = (map->size[axis] + MAP_BLOCK_SIDE - 1) / MAP_BLOCK_SIDE;
    free(map->table);
    return allocate_window(map);
}

static void mark_block(height_map *map, uint32_t column, uint32_t row)
{
    uint32_t *entry = find_table_entry(map, column, row);
    map->block_count += *entry == CELL_EXTERIOR;
    *entry = HEIGHT_OFFSET;
}

/* The index of the first cell whose center is not below `coordinate`, up to `size`. */
static uint32_t find_first_cell(const height_map *map, int axis, double coordinate)
{
    const double index = ceil((coordinate - map->origin[axis]) / map->cell_size[axis] - 0.5);
    return index > 0 ? (uint32_t)(index < map->size[axis] ? index : map->size[axis]) : 0;
}

void mark_mesh_blocks(height_map *map, const ipia_mesh *mesh)
{
    for (size_t face = 0; face < mesh->face_count; face++) {
        uint32_t first[2], last[2];
        for (int axis = 0; axis < 2; axis++) {
            double min = INFINITY, max = -INFINITY;
            for (size_t k = 3 * face; k < 3 * face + 3; k++) {
                const double coordinate =
                    mesh->vertices[3 * (size_t)mesh->faces[k] + map->axes[axis]];
                min = coordinate < min ? coordinate : min;
                max = coordinate > max ? coordinate : max;
            }
            first[axis] = find_first_cell(map, axis, min) / MAP_BLOCK_SIDE;
            last[axis] = find_first_cell(map, axis, max) / MAP_BLOCK_SIDE;
        }
        for (uint32_t y = first[1]; y <= last[1] && y < map->table_size[1]; y++)
            for (uint32_t x = first[0]; x <= last[0] && x < map->table_size[0]; x++)
                mark_block(map, x * MAP_BLOCK_SIDE, y * MAP_BLOCK_SIDE);
    }
}

ipia_status allocate_map_cells(height_map *map)
{
    map->block_origins = calloc(map->block_count + 1, sizeof *map->block_origins);
    map->cells = calloc(count_map_cells(map) + 1, sizeof *map->cells);
    if (!map->block_origins || !map->cells)
        return OUT_OF_MEMORY();
    uint32_t block = 0, *entry = map->table;
    for (uint32_t y = 0; y < map->table_size[1]; y++) {
        for (uint32_t x = 0; x < map->table_size[0]; x++, entry++) {
            if (*entry == CELL_EXTERIOR)
                continue;
            map->block_origins[block][0] = (map->table_origin[0] + x) * MAP_BLOCK_SIDE;
            map->block_origins[block][1] = (map->table_origin[1] + y) * MAP_BLOCK_SIDE;
            *entry = HEIGHT_OFFSET + block++;
        }
    }
    return IPIA_OK;
}

void free_height_map(height_map *map)
{
    free(map->table);
    free((void *)map->block_origins);
    free(map->cells);
    *map = (height_map){};
}

/* A flood fill of the exterior. Its items are cells, and entire blocks where no cells are stored.
 */
typedef struct flood_fill {
    const height_map *map;
    bool trims_filled;
    map_position *stack;
    size_t depth;
} flood_fill;

/* Returns whether the position is in a stored block. */
static bool visit_position(flood_fill *fill, uint32_t column, uint32_t row)
{
    uint32_t *cell = find_map_cell(fill->map, column, row),
             *item = cell ? cell : find_table_entry(fill->map, column, row);
    const bool is_filled = cell && *cell >= HEIGHT_OFFSET && !(*cell & HEIGHT_IS_MEASURED);
    if (item && (*item == CELL_HOLE || (is_filled && fill->trims_filled))) {
        *item = CELL_EXTERIOR;
        fill->stack[fill->depth++] = (map_position){(uint16_t)column, (uint16_t)row};
    }
    return cell != nullptr;
}

/* Visits one side of a block, which starts at `column` and `row`. */
static void visit_side(flood_fill *fill, uint32_t column, uint32_t row, bool is_horizontal)
{
    for (uint32_t k = 0; k < MAP_BLOCK_SIDE; k++)
        if (!visit_position(fill, column + k * is_horizontal, row + k * !is_horizontal))
            return;
}

static void visit_neighbors(flood_fill *fill, uint32_t column, uint32_t row)
{
    if (find_map_cell(fill->map, column, row)) {
        for (int k = 0; k < 4; k++)
            visit_position(fill, column + (uint32_t)neighbor_offsets[k][0],
                           row + (uint32_t)neighbor_offsets[k][1]);
        return;
    }
    const uint32_t x = column - column % MAP_BLOCK_SIDE, y = row - row % MAP_BLOCK_SIDE;
    visit_side(fill, x, y - 1, true);
    visit_side(fill, x, y + MAP_BLOCK_SIDE, true);
    visit_side(fill, x - 1, y, false);
    visit_side(fill, x + MAP_BLOCK_SIDE, y, false);
}

ipia_status mark_holes(const height_map *map, bool trims_filled)
{
    const size_t cell_count = count_map_cells(map), entry_count = count_table_entries(map);
    flood_fill fill = {.map = map,
                       .trims_filled = trims_filled,
                       .stack = malloc((cell_count + entry_count + 1) * sizeof(map_position))};
    if (!fill.stack)
        return OUT_OF_MEMORY();
    for (size_t k = 0; k < cell_count; k++)
        map->cells[k] = map->cells[k] == CELL_EXTERIOR ? CELL_HOLE : map->cells[k];
    for (size_t k = 0; k < entry_count; k++)
        map->table[k] = map->table[k] == CELL_EXTERIOR ? CELL_HOLE : map->table[k];
    uint32_t first[2], end[2];
    for (int axis = 0; axis < 2; axis++) {
        first[axis] = map->table_origin[axis] * MAP_BLOCK_SIDE;
        end[axis] = first[axis] + map->table_size[axis] * MAP_BLOCK_SIDE;
    }
    for (uint32_t column = first[0]; column < end[0]; column += MAP_BLOCK_SIDE) {
        visit_side(&fill, column, first[1], true);
        visit_side(&fill, column, end[1] - 1, true);
    }
    for (uint32_t row = first[1]; row < end[1]; row += MAP_BLOCK_SIDE) {
        visit_side(&fill, first[0], row, false);
        visit_side(&fill, end[0] - 1, row, false);
    }
    while (fill.depth > 0) {
        const map_position position = fill.stack[--fill.depth];
        visit_neighbors(&fill, position.column, position.row);
    }
    free(fill.stack);
    return IPIA_OK;
}

static uint32_t *find_neighbor(const height_map *map, map_position position, int direction)
{
    return find_map_cell(map, position.column + (uint32_t)neighbor_offsets[direction][0],
                         position.row + (uint32_t)neighbor_offsets[direction][1]);
}

static bool is_beside_exterior(const height_map *map, map_position position)
{
    for (int k = 0; k < 4; k++) {
        const uint32_t *item = find_neighbor(map, position, k);
        if (!item)
            item = find_table_entry(map, position.column + (uint32_t)neighbor_offsets[k][0],
                                    position.row + (uint32_t)neighbor_offsets[k][1]);
        if (!item || *item == CELL_EXTERIOR)
            return true;
    }
    return false;
}

ipia_status list_boundary_cells(const height_map *map, map_position **boundary, size_t *count)
{
    *count = 0;
    *boundary = malloc((count_map_cells(map) + 1) * sizeof **boundary);
    if (!*boundary)
        return OUT_OF_MEMORY();
    for (size_t k = 0; k < count_map_cells(map); k++)
        if (map->cells[k] >= HEIGHT_OFFSET && is_beside_exterior(map, get_cell_position(map, k)))
            (*boundary)[(*count)++] = get_cell_position(map, k);
    return IPIA_OK;
}

/* Marks the cells that extend_interior has yet to replace. No polygon is counted at that time. */
constexpr uint32_t HEIGHT_IS_PENDING = HEIGHT_IS_COUNTED;

static bool is_final_height(const uint32_t *cell)
{
    return cell && *cell >= HEIGHT_OFFSET && !(*cell & HEIGHT_IS_PENDING);
}

/* Sets a cell's height to the mean of its finalized neighbors, and keeps its flags. */
static void average_neighbors(const height_map *map, map_position position)
{
    constexpr uint32_t HEIGHT_BITS = HEIGHT_IS_PENDING - 1 - HEIGHT_IS_MEASURED;
    uint64_t sum = 0, count = 0;
    for (int k = 0; k < 8; k++) {
        const uint32_t *neighbor = find_neighbor(map, position, k);
        sum += is_final_height(neighbor) ? *neighbor & HEIGHT_BITS : 0;
        count += is_final_height(neighbor);
    }
    uint32_t *cell = find_map_cell(map, position.column, position.row);
    if (count)
        *cell = (*cell & ~HEIGHT_BITS) | ((uint32_t)(sum / count) & HEIGHT_BITS);
}

/* A breadth-first search finds the layers of cells from the boundary, and they are replaced from
 * the innermost outward. */
ipia_status extend_interior(const height_map *map, size_t width)
{
    constexpr size_t MAX_WIDTH = 64;
    size_t layer_starts[MAX_WIDTH + 2] = {}, count = 0;
    map_position *queue = nullptr;
    TRY(list_boundary_cells(map, &queue, &count));
    for (size_t k = 0; k < count; k++)
        *find_map_cell(map, queue[k].column, queue[k].row) |= HEIGHT_IS_PENDING;
    width = width < MAX_WIDTH ? width : MAX_WIDTH;
    for (size_t layer = 0; layer < width; layer++) {
        layer_starts[layer + 1] = count;
        for (size_t k = layer_starts[layer]; k < layer_starts[layer + 1]; k++) {
            for (int direction = 0; direction < 8; direction++) {
                uint32_t *neighbor = find_neighbor(map, queue[k], direction);
                if (!is_final_height(neighbor))
                    continue;
                *neighbor |= HEIGHT_IS_PENDING;
                queue[count++] = get_cell_position(map, (size_t)(neighbor - map->cells));
            }
        }
    }
    layer_starts[width + 1] = count;
    for (size_t layer = width + 1; layer-- > 0;) {
        for (size_t k = layer_starts[layer]; k < layer_starts[layer + 1]; k++)
            average_neighbors(map, queue[k]);
        for (size_t k = layer_starts[layer]; k < layer_starts[layer + 1]; k++)
            *find_map_cell(map, queue[k].column, queue[k].row) &= ~HEIGHT_IS_PENDING;
    }
    free(queue);
    return IPIA_OK;
}

/* Lists the crossings of the edges with the rows' center lines. Each packs the row, the first
 * column after the crossing, and in bit 0 whether the interior starts there. If `span_ends` is
 * NULL, it only counts them. */
static size_t list_crossings(const height_map *map, const polygon_edge *edges, size_t edge_count,
                             uint64_t *span_ends)
{
    size_t count = 0;
    for (const polygon_edge *edge = edges; edge < edges + edge_count; edge++) {
        const double *from = edge->from, *to = edge->to;
        const uint32_t end = find_first_cell(map, 1, fmax(from[1], to[1]));
        for (uint64_t row = find_first_cell(map, 1, fmin(from[1], to[1])); row < end;
             row++, count++) {
            const double y = map->origin[1] + ((double)row + 0.5) * map->cell_size[1],
                         x = from[0] + (y - from[1]) / (to[1] - from[1]) * (to[0] - from[0]);
            if (span_ends)
                span_ends[count] = row << 32 | find_first_cell(map, 0, x) << 1 | (to[1] < from[1]);
        }
    }
    return count;
}

/* Copies the polygon's cells to `polygon_map` by scan conversion. If that has no cells yet, it
 * marks its blocks instead. */
static void copy_spans(const height_map *map, const uint64_t *span_ends, size_t count,
                       height_map *polygon_map)
{
    int winding = 0;
    for (size_t k = 0; k + 1 < count; k++) {
        winding += span_ends[k] & 1 ? 1 : -1;
        const uint32_t row = (uint32_t)(span_ends[k] >> 32), end = (uint32_t)span_ends[k + 1] >> 1;
        for (uint32_t column = (uint32_t)span_ends[k] >> 1; winding > 0 && column < end; column++) {
            uint32_t *cell = find_map_cell(map, column, row);
            if (!cell || *cell < HEIGHT_OFFSET)
                continue;
            if (!polygon_map->cells) {
                mark_block(polygon_map, column, row);
                continue;
            }
            *find_map_cell(polygon_map, column, row) = *cell;
            *cell |= HEIGHT_IS_COUNTED;
        }
    }
}

static ipia_status copy_polygon(const height_map *map, uint64_t *span_ends, size_t count,
                                height_map *polygon_map)
{
    sort_keys(span_ends, count);
    uint32_t min[2] = {UINT32_MAX, UINT32_MAX}, max[2] = {};
    for (size_t k = 0; k < 2 * count; k++) {
        const uint32_t index =
            k % 2 ? (uint32_t)(span_ends[k / 2] >> 32) : (uint32_t)span_ends[k / 2] >> 1;
        min[k % 2] = index < min[k % 2] ? index : min[k % 2];
        max[k % 2] = index > max[k % 2] ? index : max[k % 2];
    }
    for (int axis = 0; axis < 2; axis++) {
        polygon_map->table_origin[axis] = count ? min[axis] / MAP_BLOCK_SIDE : 0;
        polygon_map->table_size[axis] =
            max[axis] / MAP_BLOCK_SIDE - polygon_map->table_origin[axis] + 1;
    }
    TRY(allocate_window(polygon_map));
    copy_spans(map, span_ends, count, polygon_map);
    TRY(allocate_map_cells(polygon_map));
    copy_spans(map, span_ends, count, polygon_map);
    return mark_holes(polygon_map, false);
}

ipia_status extract_polygon(const height_map *map, const polygon_edge *edges, size_t edge_count,
                            height_map *polygon_map)
{
    *polygon_map = *map;
    polygon_map->table = polygon_map->cells = nullptr;
    polygon_map->block_origins = nullptr;
    const size_t count = list_crossings(map, edges, edge_count, nullptr);
    uint64_t *span_ends = calloc(count + 1, sizeof *span_ends);
    if (!span_ends)
        return OUT_OF_MEMORY();
    list_crossings(map, edges, edge_count, span_ends);
    const ipia_status status = copy_polygon(map, span_ends, count, polygon_map);
    free(span_ends);
    return status;
}
