#include "host/model/cloud.h"

#include "host/base/system_limits.h"
#include "host/model/crs_text.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

double get_cloud_bytes(size_t count, cloud_layout layout)
{
    return (double)count *
           (double)(get_position_bytes(layout.is_double) + (layout.has_normals ? 12 : 0) +
                    (layout.has_colors ? 3 : 0) + (layout.has_view_directions ? 12 : 0) +
                    layout.attribute_count * sizeof(double));
}

ipia_status check_point_count(size_t count)
{
    if (count > MAX_POINTS)
        return FAIL(IPIA_ERROR_LIMIT, "%zu points are more than the limit of %u", count,
                    MAX_POINTS);
    return IPIA_OK;
}

ipia_status cloud_allocate(size_t count, cloud_layout layout, ipia_cloud **cloud)
{
    *cloud = NULL;
    TRY(check_point_count(count));
    const double bytes = get_cloud_bytes(count, layout);
    if (bytes > 0x1p27 && bytes > get_available_memory())
        return FAIL(IPIA_ERROR_MEMORY, "%zu points need %.0f MiB, and %.0f MiB are free", count,
                    bytes / 0x1p20, get_available_memory() / 0x1p20);
    ipia_cloud *result = calloc(1, sizeof *result);
    if (!result)
        return OUT_OF_MEMORY();
    result->count = count;
    result->dimensions = 3;
    result->is_double = layout.is_double;
    result->xyz = allocate_pages(count * get_position_bytes(layout.is_double));
    result->normals = layout.has_normals ? allocate_pages(3 * count * sizeof(float)) : NULL;
    result->colors = layout.has_colors ? allocate_pages(3 * count) : NULL;
    result->view_directions =
        layout.has_view_directions ? allocate_pages(3 * count * sizeof(float)) : NULL;
    result->attribute_values = layout.attribute_count
                                   ? allocate_pages(count * layout.attribute_count * sizeof(double))
                                   : NULL;
    result->attributes.count = layout.attribute_count;
    if (!result->xyz || (layout.attribute_count && !result->attribute_values) ||
        (layout.has_view_directions && !result->view_directions) ||
        (layout.has_normals && !result->normals) || (layout.has_colors && !result->colors)) {
        ipia_cloud_free(result);
        return FAIL(IPIA_ERROR_MEMORY, "out of memory for %zu points", count);
    }
    *cloud = result;
    return IPIA_OK;
}

ipia_status cloud_add_scan(ipia_cloud *cloud, size_t first_point, const double position[3])
{
    scan_origin *scans = realloc(cloud->scans, (cloud->scan_count + 1) * sizeof *scans);
    if (!scans)
        return OUT_OF_MEMORY();
    cloud->scans = scans;
    scans[cloud->scan_count++] =
        (scan_origin){first_point, {position[0], position[1], position[2]}};
    return IPIA_OK;
}

void cloud_move_points(const ipia_cloud *source, size_t source_index, ipia_cloud *destination,
                       size_t destination_index, size_t count)
{
    const size_t stride = get_position_bytes(source->is_double);
    memmove((char *)destination->xyz + destination_index * stride,
            (char *)source->xyz + source_index * stride, count * stride);
    if (source->normals)
        memmove(destination->normals + 3 * destination_index, source->normals + 3 * source_index,
                3 * count * sizeof(float));
    if (source->colors)
        memmove(destination->colors + 3 * destination_index, source->colors + 3 * source_index,
                3 * count);
    if (source->view_directions)
        memmove(destination->view_directions + 3 * destination_index,
                source->view_directions + 3 * source_index, 3 * count * sizeof(float));
    const size_t attribute_count = destination->attributes.count;
    if (destination->attribute_values)
        memmove(destination->attribute_values + attribute_count * destination_index,
                source->attribute_values + attribute_count * source_index,
                attribute_count * count * sizeof(double));
}

static bool is_point_kept(const ipia_cloud *cloud, const uint8_t *dropped, size_t i)
{
    double position[3];
    cloud_get_point(cloud, i, position);
    return is_finite_position(position) && !(dropped && dropped[i]);
}

/* Copies the finite points of [begin, end) that are not flagged in `dropped` to `destination`,
 * starting at index kept_count. Returns the updated kept_count. */
static size_t compact_range(const ipia_cloud *source, const uint8_t *dropped, size_t begin,
                            size_t end, ipia_cloud *destination, size_t kept_count)
{
    size_t next_scan = 0, run_length = 0; /* run_length kept points are not copied yet */
    while (next_scan < source->scan_count && source->scans[next_scan].first < begin)
        next_scan++;
    for (size_t i = begin; i < end; i++) {
        for (; next_scan < source->scan_count && source->scans[next_scan].first <= i; next_scan++)
            destination->scans[next_scan].first = kept_count;
        const bool is_kept = is_point_kept(source, dropped, i);
        if (!is_kept && run_length)
            cloud_move_points(source, i - run_length, destination, kept_count - run_length,
                              run_length);
        kept_count += is_kept;
        run_length = is_kept ? run_length + 1 : 0;
    }
    cloud_move_points(source, end - run_length, destination, kept_count - run_length, run_length);
    for (; end == source->count && next_scan < source->scan_count; next_scan++)
        destination->scans[next_scan].first = kept_count;
    return kept_count;
}

static void compact_in_place(ipia_cloud *cloud, const uint8_t *dropped)
{
    cloud->count = compact_range(cloud, dropped, 0, cloud->count, cloud, 0);
}

static void compact_into_copy(const ipia_cloud *source, const uint8_t *dropped,
                              ipia_cloud *destination)
{
    enum { CHUNK_COUNT = 64 };
    const size_t count = source->count;
    size_t offsets[CHUNK_COUNT + 1] = {0};
#pragma omp parallel for if (count > 16384)
    for (size_t k = 0; k < CHUNK_COUNT; k++) {
        size_t kept_count = 0;
        for (size_t i = count * k / CHUNK_COUNT; i < count * (k + 1) / CHUNK_COUNT; i++)
            kept_count += is_point_kept(source, dropped, i);
        offsets[k + 1] = kept_count;
    }
    for (size_t k = 0; k < CHUNK_COUNT; k++)
        offsets[k + 1] += offsets[k];
#pragma omp parallel for if (count > 16384)
    for (size_t k = 0; k < CHUNK_COUNT; k++)
        compact_range(source, dropped, count * k / CHUNK_COUNT, count * (k + 1) / CHUNK_COUNT,
                      destination, offsets[k]);
    destination->count = offsets[CHUNK_COUNT];
}

static bool zero_unusable_normal(float normal[3])
{
    if (is_valid_normal(normal))
        return false;
    normal[0] = normal[1] = normal[2] = 0;
    return true;
}

enum { BOUNDS_BLOCK_POINTS = 1024 };

/* The vectorized fast path for a full block with only finite points and usable normals, which
 * nearly every block is: expands `min` and `max` by its points. Returns false for any other block.
 * is_double is a compile-time constant at each call. */
KERNEL bool expand_bounds_by_block(const ipia_cloud *cloud, bool is_double, size_t first_point,
                                   double min[3], double max[3])
{
    enum { LANES = 6, COORDINATE_COUNT = 3 * BOUNDS_BLOCK_POINTS };
    if (cloud->count - first_point < BOUNDS_BLOCK_POINTS)
        return false;
    double lane_min[LANES], lane_max[LANES], abs_sums[LANES] = {0};
    for (size_t k = 0; k < LANES; k++)
        lane_max[k] = -(lane_min[k] = INFINITY);
    for (size_t i = 3 * first_point; i < 3 * first_point + COORDINATE_COUNT; i += LANES) {
        VECTORIZE for (size_t k = 0; k < LANES; k++)
        {
            const double value = load_coordinate((positions){cloud->xyz, is_double}, i + k);
            lane_min[k] = lane_min[k] < value ? lane_min[k] : value;
            lane_max[k] = lane_max[k] > value ? lane_max[k] : value;
            abs_sums[k] += fabs(value);
        }
    }
    int has_invalid = !is_finite_position((double[3]){
        abs_sums[0] + abs_sums[3], abs_sums[1] + abs_sums[4], abs_sums[2] + abs_sums[5]});
    const float *normals = cloud->normals ? cloud->normals + 3 * first_point : NULL;
    for (size_t i = 0; normals && i < BOUNDS_BLOCK_POINTS; i++)
        has_invalid |= !is_valid_normal(normals + 3 * i);
    for (size_t k = 0; !has_invalid && k < LANES; k++) {
        min[k % 3] = lane_min[k] < min[k % 3] ? lane_min[k] : min[k % 3];
        max[k % 3] = lane_max[k] > max[k % 3] ? lane_max[k] : max[k % 3];
    }
    return !has_invalid;
}

void cloud_finalize(ipia_cloud *cloud)
{
    double min[3] = {INFINITY, INFINITY, INFINITY}, max[3] = {-INFINITY, -INFINITY, -INFINITY};
    size_t skipped_count = 0, unusable_count = 0;
#pragma omp parallel for reduction(min : min[ : 3]) reduction(max : max[ : 3])                     \
    reduction(+ : skipped_count, unusable_count) if (cloud->count > 16384)
    for (size_t first_point = 0; first_point < cloud->count; first_point += BOUNDS_BLOCK_POINTS) {
        if (cloud->is_double ? expand_bounds_by_block(cloud, true, first_point, min, max)
                             : expand_bounds_by_block(cloud, false, first_point, min, max))
            continue;
        for (size_t i = first_point; i < cloud->count && i < first_point + BOUNDS_BLOCK_POINTS;
             i++) {
            double position[3];
            cloud_get_point(cloud, i, position);
            if (!is_finite_position(position)) {
                skipped_count++;
                continue;
            }
            UNROLL
            for (int axis = 0; axis < 3; axis++) {
                min[axis] = position[axis] < min[axis] ? position[axis] : min[axis];
                max[axis] = position[axis] > max[axis] ? position[axis] : max[axis];
            }
            unusable_count += cloud->normals && zero_unusable_normal(cloud->normals + 3 * i);
        }
    }
    if (skipped_count)
        compact_in_place(cloud, NULL);
    for (int axis = 0; axis < 3;
         axis++) { /* adding 0 turns -0 into 0, so the reduction order does not matter */
        cloud->min[axis] = min[axis] + 0.0;
        cloud->max[axis] = max[axis] + 0.0;
    }
    cloud->skipped_count += skipped_count;
    cloud->unusable_normal_count = unusable_count;
    if (unusable_count == cloud->count) {
        free(cloud->normals);
        cloud->normals = NULL;
        cloud->unusable_normal_count = 0;
    }
}

static ipia_status append_scans(ipia_cloud *destination, const ipia_cloud *source,
                                size_t point_offset)
{
    for (size_t i = 0; i < source->scan_count; i++)
        TRY(cloud_add_scan(destination, source->scans[i].first + point_offset,
                           source->scans[i].position));
    return IPIA_OK;
}

/* Finalizes `*cloud` if `status` is IPIA_OK, and frees it otherwise. Returns `status`. */
static ipia_status finalize_or_free(ipia_status status, ipia_cloud **cloud)
{
    if (status == IPIA_OK) {
        cloud_finalize(*cloud);
    } else {
        ipia_cloud_free(*cloud);
        *cloud = NULL;
    }
    return status;
}

void cloud_remove_points(ipia_cloud *cloud, const uint8_t *dropped)
{
    const size_t count = cloud->count;
    compact_in_place(cloud, dropped);
    cloud->skipped_count += count - cloud->count;
    cloud->cropped_count += count - cloud->count;
    cloud_finalize(cloud);
}

ipia_status cloud_copy_filtered(const ipia_cloud *cloud, const uint8_t *dropped,
                                ipia_cloud **result)
{
    cloud_layout layout = get_cloud_layout(cloud);
    layout.attribute_count = count_labels(&cloud->attributes) ? layout.attribute_count : 0;
    TRY(cloud_allocate(cloud->count, layout, result));
    if (layout.attribute_count)
        (*result)->attributes = cloud->attributes;
    (*result)->pulses = cloud->pulses;
    (*result)->has_splats = cloud->has_splats;
    (*result)->unit = cloud->unit;
    (*result)->up = cloud->up;
    (*result)->has_partial_normals = cloud->has_partial_normals;
    (*result)->dimensions = cloud->dimensions;
    (*result)->is_angular = cloud->is_angular;
    ipia_status status = append_scans(*result, cloud, 0);
    if (status == IPIA_OK && cloud->crs)
        status = cloud_set_crs(*result, cloud->crs, strlen(cloud->crs));
    if (status == IPIA_OK)
        compact_into_copy(cloud, dropped, *result);
    return finalize_or_free(status, result);
}

static void copy_cloud_points(const ipia_cloud *part, ipia_cloud *destination, size_t first_point)
{
#pragma omp parallel for if (part->count > 16384)
    for (size_t i = 0; i < 3 * part->count; i++) {
        cloud_set_coordinate(destination, 3 * first_point + i,
                             load_coordinate(cloud_get_positions(part), i));
        if (destination->normals)
            destination->normals[3 * first_point + i] = part->normals ? part->normals[i] : 0;
        if (destination->colors)
            destination->colors[3 * first_point + i] =
                part->colors ? part->colors[i] : DEFAULT_GRAY;
        if (destination->view_directions)
            destination->view_directions[3 * first_point + i] = part->view_directions[i];
    }
    if (destination->attribute_values)
        memcpy(destination->attribute_values + first_point * destination->attributes.count,
               part->attribute_values,
               part->count * destination->attributes.count * sizeof(double));
}

ipia_status cloud_merge(ipia_cloud *const *parts, size_t part_count, ipia_cloud **merged)
{
    cloud_layout layout = {
        .is_double = false, .has_normals = false, .has_colors = false, .has_view_directions = true};
    bool all_have_scans = true;
    size_t count = 0;
    for (size_t i = 0; i < part_count; i++) {
        layout.is_double |= parts[i]->is_double;
        layout.has_normals |= parts[i]->normals != NULL;
        layout.has_colors |= parts[i]->colors != NULL;
        layout.has_view_directions &= parts[i]->view_directions != NULL;
        layout.attribute_count = parts[i]->attributes.count;
        all_have_scans &= parts[i]->scans != NULL;
        count += parts[i]->count;
    }
    TRY(cloud_allocate(count, layout, merged));
    ipia_status status = IPIA_OK;
    for (size_t i = 0, first_point = 0; i < part_count && status == IPIA_OK;
         first_point += parts[i++]->count) {
        copy_cloud_points(parts[i], *merged, first_point);
        (*merged)->dimensions = parts[i]->dimensions;
        (*merged)->skipped_count += parts[i]->skipped_count;
        (*merged)->has_partial_normals |= layout.has_normals && !parts[i]->normals;

        if (all_have_scans)
            status = append_scans(*merged, parts[i], first_point);
    }
    return finalize_or_free(status, merged);
}

void cloud_free_points(ipia_cloud *cloud)
{
    free(cloud->xyz);
    free(cloud->normals);
    free(cloud->colors);
    free(cloud->view_directions);
    cloud->xyz = cloud->normals = cloud->view_directions = NULL;
    cloud->colors = NULL;
    free(cloud->attribute_values);
    cloud->attribute_values = NULL;
}

void ipia_cloud_free(ipia_cloud *cloud)
{
    if (!cloud)
        return;
    if (cloud->close_store)
        cloud->close_store(cloud->store);
    cloud_free_points(cloud);
    free(cloud->scans);
    free(cloud->crs);
    free(cloud);
}
