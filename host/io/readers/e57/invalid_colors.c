#include "host/io/readers/e57/invalid_colors.h"

#include "host/base/sort.h"
#include "kernels/common/base/morton.h"

#include <stdlib.h>

constexpr size_t SEARCH_WINDOW = 32; /* points on each side, along the Morton curve */

/* Fills and sorts `keys`, which have a point's Morton code in the high bits and its index in the
 * low bits. Returns the index mask. */
static uint64_t sort_by_position(const ipia_cloud *cloud, uint64_t *keys)
{
    ipia_cloud bounds;
    cloud_reset_bounds(&bounds);
    double position[3];
    for (size_t i = 0; i < cloud->count; i++) {
        cloud_get_point(cloud, i, position);
        if (is_finite_position(position))
            cloud_expand_bounds(&bounds, position, position);
    }
    const double scale = 0x1p32 / get_max_extent(bounds.min, bounds.max);
    const uint64_t index_mask = UINT32_MAX >> count_leading_zeros((uint32_t)cloud->count);
    for (size_t i = 0; i < cloud->count; i++) {
        cloud_get_point(cloud, i, position);
        uint32_t fixed[3];
        for (int axis = 0; axis < 3; axis++)
            fixed[axis] =
                (uint32_t)fmin(fmax((position[axis] - bounds.min[axis]) * scale, 0), UINT32_MAX);
        keys[i] = (compute_morton_key(fixed, 21) << 1 & ~index_mask) | i;
    }
    sort_keys(keys, cloud->count);
    return index_mask;
}

static double compute_squared_distance(const ipia_cloud *cloud, size_t i, size_t j)
{
    double a[3], b[3], sum = 0;
    cloud_get_point(cloud, i, a);
    cloud_get_point(cloud, j, b);
    for (int axis = 0; axis < 3; axis++)
        sum += (a[axis] - b[axis]) * (a[axis] - b[axis]);
    return sum;
}

ipia_status replace_invalid_colors(ipia_cloud *cloud, const bool *is_invalid)
{
    const size_t count = cloud->count;
    if (!is_invalid || !memchr(is_invalid, true, count))
        return IPIA_OK;
    uint64_t *keys = malloc(count * sizeof *keys);
    if (!keys)
        return OUT_OF_MEMORY();
    const uint64_t index_mask = sort_by_position(cloud, keys);
#pragma omp parallel for schedule(static, 1024)
    for (size_t rank = 0; rank < count; rank++) {
        const size_t i = keys[rank] & index_mask;
        if (!is_invalid[i])
            continue;
        memset(cloud->colors + 3 * i, DEFAULT_GRAY, 3);
        double min_squared_distance = INFINITY;
        for (size_t k = rank > SEARCH_WINDOW ? rank - SEARCH_WINDOW : 0;
             k < count && k <= rank + SEARCH_WINDOW; k++) {
            const size_t j = keys[k] & index_mask;
            const double squared_distance =
                is_invalid[j] ? INFINITY : compute_squared_distance(cloud, i, j);
            if (squared_distance < min_squared_distance) {
                min_squared_distance = squared_distance;
                memcpy(cloud->colors + 3 * i, cloud->colors + 3 * j, 3);
            }
        }
    }
    free(keys);
    return IPIA_OK;
}
