#include "host/algorithms/fit/level.h"
#include "kernels/common/base/fill.h"
#include "kernels/common/fit/spline.h"

enum { ROOT_BRICKS = ROOT_SIDE * ROOT_SIDE * ROOT_SIDE, MAX_LEVEL_BRICKS = (1 << 25) - 1 };

static uint32_t get_root_brick_index(const int32_t coordinates[3], int dx, int dy, int dz)
{
    const int x = coordinates[0] + dx + 1, y = coordinates[1] + dy + 1, z = coordinates[2] + dz + 1;
    const bool exists =
        x >= 0 && x < ROOT_SIDE && y >= 0 && y < ROOT_SIDE && z >= 0 && z < ROOT_SIDE;
    return exists ? (uint32_t)(x + ROOT_SIDE * (y + ROOT_SIDE * z)) : NO_INDEX;
}

grid_level create_root_level(device *dev, bool planar, float value)
{
    brick bricks[ROOT_BRICKS];
    brick_octet stencils[ROOT_BRICKS];
    uint32_t neighbors[ROOT_BRICKS][BRICK_NEIGHBORHOOD];
    for (int b = 0; b < ROOT_BRICKS; b++) {
        /* The center brick contains the whole domain, and so every sample. */
        bricks[b] = (brick){.coordinates = {b % 3 - 1, b / 3 % 3 - 1, b / 9 - 1},
                            .parent = NO_INDEX,
                            .first_sample = 0,
                            .end_sample = b == ROOT_BRICKS / 2,
                            .first_level_sample = 0,
                            .end_level_sample = b == ROOT_BRICKS / 2};
        for (int k = 0; k < 8; k++)
            stencils[b].brick[k] =
                get_root_brick_index(bricks[b].coordinates, k & 1, (k >> 1) & 1, k >> 2);
        for (int k = 0; k < BRICK_NEIGHBORHOOD; k++)
            neighbors[b][k] =
                get_root_brick_index(bricks[b].coordinates, k % 3 - 1, k / 3 % 3 - 1, k / 9 - 1);
    }
    grid_level root = {.grid = {.count = ROOT_BRICKS, .depth = ROOT_DEPTH, .is_planar = planar}};
    root.grid.bricks = device_upload_copy(dev, bricks, sizeof bricks);
    root.grid.stencils = device_upload_copy(dev, stencils, sizeof stencils);
    root.neighbors = device_upload_copy(dev, neighbors, sizeof neighbors);
    root.coefficients = create_constant_spline(dev, &root.grid, value);
    return root;
}

float *create_constant_spline(device *dev, const grid *g, float value)
{
    float *values = DEVICE_ALLOCATE(dev, float, get_coefficient_count(g));
    LAUNCH(dev, fill_values, get_coefficient_count(g), .value = value, .values = values);
    return values;
}

uint64_t *create_threshold_masks(device *dev, const grid *g, const float *values, float threshold)
{
    uint64_t *masks = DEVICE_ALLOCATE(dev, uint64_t, g->count);
    LAUNCH(dev, compute_threshold_masks, (size_t)g->count * BRICK_MASK_BYTES, .values = values,
           .threshold = threshold, .masks = masks);
    return masks;
}

float *subdivide_values(device *dev, const grid *coarse, const grid *fine, const float *values,
                        float scale)
{
    float *subdivided = DEVICE_ALLOCATE(dev, float, get_coefficient_count(fine));
    LAUNCH(dev, subdivide_spline, get_coefficient_count(fine), .fine = *fine,
           .coarse_stencils = coarse->stencils, .coarse = values, .scale = scale,
           .values = subdivided);
    return subdivided;
}

child_masks *create_child_masks(device *dev, const grid_level *coarse,
                                const sample_level *sample_set, const convex_bound *bound)
{
    child_masks *masks = DEVICE_ALLOCATE(dev, child_masks, coarse->grid.count);
    uint64_t *negative_masks = create_threshold_masks(dev, &coarse->grid, coarse->coefficients, 0);
    LAUNCH(dev, classify_children, coarse->grid.count, .coarse = coarse->grid,
           .sample_set = *sample_set, .negative_masks = negative_masks,
           .bound = bound ? *bound : (convex_bound){.planes = NULL}, .masks = masks);
    device_free(dev, negative_masks);
    return masks;
}

static ipia_status create_bricks(device *dev, grid_level *coarse, child_masks *masks,
                                 grid_level *fine)
{
    const size_t count = coarse->grid.count;
    refinement_args args = {.coarse = coarse->grid,
                            .coarse_bricks = (brick *)coarse->grid.bricks,
                            .neighbors = coarse->neighbors,
                            .masks = masks};
    args.children = coarse->children = DEVICE_ALLOCATE(dev, brick_octet, count);
    args.offsets = DEVICE_ALLOCATE(dev, uint32_t, 3 * count + 1);
    LAUNCH_ARGS(dev, select_stored_children, count, &args);
    uint32_t totals[3];
    device_scan_arrays(dev, args.offsets, count, 3, totals);

    *fine = (grid_level){.grid = {.count = totals[0] + totals[1],
                                  .active_count = totals[0],
                                  .depth = coarse->grid.depth + 1,
                                  .is_planar = coarse->grid.is_planar},
                         .solved_count = totals[2]};
    if (fine->grid.count > MAX_LEVEL_BRICKS)
        return FAIL(IPIA_ERROR_LIMIT, "the surface needs more than 2^31 coefficients: use a "
                                      "larger cell size");
    fine->grid.bricks = args.fine_bricks = DEVICE_ALLOCATE(dev, brick, fine->grid.count);
    LAUNCH_ARGS(dev, create_children, count, &args);
    device_free(dev, args.offsets);
    return dev->status;
}

ipia_status refine_level(device *dev, grid_level *coarse, child_masks *masks, bool is_finest,
                         grid_level *fine)
{
    TRY(create_bricks(dev, coarse, masks, fine));
    const uint32_t count = fine->grid.count;
    brick_octet *stencils = DEVICE_ALLOCATE(dev, brick_octet, count);
    fine->grid.stencils = stencils;
    fine->neighbors =
        is_finest ? NULL : DEVICE_ALLOCATE(dev, uint32_t, (size_t)count *BRICK_NEIGHBORHOOD);
    LAUNCH(dev, link_bricks, count, .bricks = fine->grid.bricks,
           .coarse_neighbors = coarse->neighbors, .children = coarse->children,
           .stencils = stencils, .neighbors = fine->neighbors);
    device_free(dev, coarse->neighbors);
    coarse->neighbors = NULL;

    /* Values are in cells, so they double when the cell size halves. */
    fine->coefficients = subdivide_values(dev, &coarse->grid, &fine->grid, coarse->coefficients, 2);
    return dev->status;
}
