/* The input cloud on disk, in batches. No later stage depends on the batch boundaries. */

#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

/* The columns of TABLE_CLOUD. */
enum { COLUMN_XYZ, COLUMN_NORMAL, COLUMN_COLOR, COLUMN_VIEW, COLUMN_ATTRIBUTES };

typedef struct batch_metadata {
    bounding_box bounds;
    size_t count, unusable_normals;
    bool has_scan_origins, partly_oriented;
} batch_metadata;

void write_cloud_batch(table_set *tables, const ipia_cloud *batch)
{
    batch_metadata metadata;
    memset(&metadata, 0, sizeof metadata);
    memcpy(metadata.bounds.min, batch->min, sizeof batch->min);
    memcpy(metadata.bounds.max, batch->max, sizeof batch->max);
    metadata.count = batch->count;
    metadata.unusable_normals = batch->unusable_normal_count;
    metadata.has_scan_origins = batch->scans != NULL;
    metadata.partly_oriented = batch->has_partial_normals;

    write_host_chunk(
        tables, TABLE_CLOUD, batch->count,
        (column_arrays){{batch->xyz, batch->normals, batch->colors, batch->view_directions,
                         batch->attribute_values},
                        {batch->is_double ? 24 : 12, 12, 3, 12, 8 * batch->attributes.count}});
    WRITE_ROWS(tables, TABLE_SCAN_ORIGINS, batch->scans, batch->scan_count);
    WRITE_ROWS(tables, TABLE_BATCHES, &metadata, 1);
}

static void read_stored_point(const void *user, size_t i, double position[3])
{
    const table_set *tables = user;
    const chunk *source_chunk = find_record_chunk(&tables->tables[TABLE_CLOUD], i);
    union {
        double doubles[3];
        float floats[3];
    } buffer = {{0, 0, 0}};
    read_work_files(&tables->files, source_chunk->rank,
                    source_chunk->offset +
                        (i - source_chunk->first_record) * source_chunk->widths[COLUMN_XYZ],
                    &buffer,
                    /* An error is ignored here, since the next pass would report it. */
                    source_chunk->widths[COLUMN_XYZ]);
    for (int axis = 0; axis < 3; axis++)
        position[axis] = source_chunk->widths[COLUMN_XYZ] == sizeof buffer ? buffer.doubles[axis]
                                                                           : buffer.floats[axis];
}

/* Concatenates the scan origins of all batches, and merges consecutive ones with the same position.
 */
static ipia_status merge_scan_origins(disk_store *store)
{
    const table_set *tables = &store->tables;
    const table *origin_table = &tables->tables[TABLE_SCAN_ORIGINS];
    scan_origin *origins = store->cloud.scans = copy_table(tables, TABLE_SCAN_ORIGINS, 0);
    for (size_t k = 0; origins && k < origin_table->chunk_count; k++) {
        for (size_t n = 0; n < origin_table->chunks[k].count; n++) {
            scan_origin origin = origins[origin_table->chunks[k].first_record + n];
            origin.first += tables->tables[TABLE_CLOUD].chunks[k].first_record;
            const double *previous =
                origins[store->cloud.scan_count ? store->cloud.scan_count - 1 : 0].position;
            if (!store->cloud.scan_count || previous[0] != origin.position[0] ||
                previous[1] != origin.position[1] || previous[2] != origin.position[2])
                origins[store->cloud.scan_count++] = origin;
        }
    }
    return tables->dev->status;
}

ipia_status merge_batch_metadata(disk_store *store)
{
    const table *batches = &store->tables.tables[TABLE_CLOUD];
    ipia_cloud *full_cloud = &store->cloud;
    free(full_cloud->scans);
    *full_cloud = (ipia_cloud){.count = batches->count,
                               .dimensions = 3,
                               .crs = full_cloud->crs,
                               .attributes = full_cloud->attributes,
                               .is_angular = full_cloud->is_angular,
                               .pulses = full_cloud->pulses,
                               .has_splats = full_cloud->has_splats,
                               .unit = full_cloud->unit,
                               .up = full_cloud->up,
                               .fetch_point = read_stored_point,
                               .store = &store->tables,
                               .min = {INFINITY, INFINITY, INFINITY},
                               .max = {-INFINITY, -INFINITY, -INFINITY}};
    size_t count_without_normals = 0;
    bool has_scan_origins = true;
    for (size_t k = 0; k < batches->chunk_count; k++) {
        const chunk *source_chunk = &batches->chunks[k];
        batch_metadata metadata;
        read_chunk(&store->tables, &store->tables.tables[TABLE_BATCHES].chunks[k], 0, 0, 1,
                   &metadata);
        for (int axis = 0; axis < 3; axis++) {
            full_cloud->min[axis] = fmin(metadata.bounds.min[axis], full_cloud->min[axis]);
            full_cloud->max[axis] = fmax(metadata.bounds.max[axis], full_cloud->max[axis]);
        }
        full_cloud->is_double |= source_chunk->widths[COLUMN_XYZ] > 12;
        full_cloud->has_stored_normals |= source_chunk->widths[COLUMN_NORMAL] > 0;
        full_cloud->has_stored_colors |= source_chunk->widths[COLUMN_COLOR] > 0;
        full_cloud->has_stored_directions |= source_chunk->widths[COLUMN_VIEW] > 0;
        full_cloud->has_stored_values |= source_chunk->widths[COLUMN_ATTRIBUTES] > 0;
        full_cloud->unusable_normal_count += metadata.unusable_normals;
        full_cloud->has_partial_normals |= metadata.partly_oriented;
        count_without_normals += source_chunk->widths[COLUMN_NORMAL] ? 0 : source_chunk->count;
        has_scan_origins &= metadata.has_scan_origins;
    }
    full_cloud->unusable_normal_count += full_cloud->has_stored_normals ? count_without_normals : 0;
    full_cloud->has_partial_normals |= full_cloud->has_stored_normals && count_without_normals;
    return has_scan_origins && batches->chunk_count ? merge_scan_origins(store)
                                                    : store->tables.dev->status;
}

static void read_batch(const table_set *tables, const chunk *source_chunk, size_t first_point,
                       size_t count, ipia_cloud *destination, size_t offset)
{
    char *xyz = (char *)destination->xyz + offset * (destination->is_double ? 24 : 12);
    read_chunk(tables, source_chunk, COLUMN_XYZ, first_point, count, xyz);
    for (size_t i = destination->is_double && source_chunk->widths[COLUMN_XYZ] == 12 ? 3 * count
                                                                                     : 0;
         i-- > 0;) {
        float coordinate;
        memcpy(&coordinate, xyz + i * sizeof coordinate, sizeof coordinate);
        memcpy(xyz + i * sizeof(double), &(double){coordinate}, sizeof(double));
    }
    if (source_chunk->widths[COLUMN_NORMAL] && destination->normals)
        read_chunk(tables, source_chunk, COLUMN_NORMAL, first_point, count,
                   destination->normals + 3 * offset);
    else if (destination->normals)
        memset(destination->normals + 3 * offset, 0, 3 * count * sizeof(float));
    if (source_chunk->widths[COLUMN_COLOR] && destination->colors)
        read_chunk(tables, source_chunk, COLUMN_COLOR, first_point, count,
                   destination->colors + 3 * offset);
    else if (destination->colors)
        memset(destination->colors + 3 * offset, DEFAULT_GRAY, 3 * count);
    if (destination->view_directions)
        read_chunk(tables, source_chunk, COLUMN_VIEW, first_point, count,
                   destination->view_directions + 3 * offset);
    if (destination->attribute_values)
        read_chunk(tables, source_chunk, COLUMN_ATTRIBUTES, first_point, count,
                   destination->attribute_values + destination->attributes.count * offset);
}

ipia_status visit_original_cloud(const disk_store *store, const store_visitor *visitor)
{
    const table *original = &store->tables.tables[TABLE_ORIGINAL_CLOUD];
    for (const chunk *source_chunk = original->chunks;
         source_chunk < original->chunks + original->chunk_count; source_chunk++) {
        for (size_t first_point = 0; first_point < source_chunk->count;
             first_point += store->plan.batch_points) {
            const size_t count = source_chunk->count - first_point < store->plan.batch_points
                                     ? source_chunk->count - first_point
                                     : store->plan.batch_points;
            ipia_cloud *batch = NULL;
            TRY(cloud_allocate(
                count,
                (cloud_layout){.is_double = true,
                               .attribute_count = source_chunk->widths[COLUMN_ATTRIBUTES] / 8},
                &batch));
            read_batch(&store->tables, source_chunk, first_point, count, batch, 0);
            ipia_status status = store->tables.dev->status;
            if (status == IPIA_OK)
                status = visitor->visit_batch(batch, visitor->user);
            ipia_cloud_free(batch);
            TRY(status);
        }
    }
    return IPIA_OK;
}

ipia_status load_cloud_range(const disk_store *store, size_t first_point, size_t count,
                             ipia_cloud **cloud)
{
    const ipia_cloud *full_cloud = &store->cloud;
    TRY(cloud_allocate(count, get_cloud_layout(full_cloud), cloud));
    (*cloud)->has_partial_normals = full_cloud->has_partial_normals;
    for (size_t loaded_count = 0, size = 0; loaded_count < count; loaded_count += size) {
        const chunk *source_chunk =
            find_record_chunk(&store->tables.tables[TABLE_CLOUD], first_point + loaded_count);
        const size_t skipped = first_point + loaded_count - source_chunk->first_record;
        size = source_chunk->count - skipped < count - loaded_count ? source_chunk->count - skipped
                                                                    : count - loaded_count;
        read_batch(&store->tables, source_chunk, skipped, size, *cloud, loaded_count);
    }
    ipia_status status = store->tables.dev->status;
    for (size_t k = 0; k < full_cloud->scan_count && status == IPIA_OK; k++) {
        const scan_origin *origin = &full_cloud->scans[k];
        if (origin->first < first_point + count &&
            (k + 1 == full_cloud->scan_count || origin[1].first > first_point))
            status = cloud_add_scan(*cloud,
                                    origin->first > first_point ? origin->first - first_point : 0,
                                    origin->position);
    }
    if (status != IPIA_OK) {
        ipia_cloud_free(*cloud);
        *cloud = NULL;
    }
    return status;
}

static size_t get_task_batch_size(const disk_store *store, const batch_task *task)
{
    return task->unsplit_point_bytes > 0 ? store->cloud.count : store->plan.batch_points;
}

static ipia_status run_batch_task(disk_store *store, size_t job_index, const void *user)
{
    const batch_task *task = user;
    const size_t size = get_task_batch_size(store, task), first_point = job_index * size,
                 remaining = store->cloud.count - first_point;
    ipia_cloud *batch = NULL, *replacement = NULL;
    TRY(load_cloud_range(store, first_point, remaining < size ? remaining : size, &batch));
    cloud_finalize(batch);
    void *result = calloc(1, task->result_bytes + 1);
    const ipia_status status =
        result ? task->callback(batch, task->user, result, &replacement) : OUT_OF_MEMORY();
    if (status == IPIA_OK && task->modifies_batches)
        write_cloud_batch(&store->tables, replacement ? replacement : batch);
    if (status == IPIA_OK)
        write_host_chunk(&store->tables, TABLE_RESULTS, 1,
                         (column_arrays){{result}, {(uint32_t)task->result_bytes}});
    free(result);
    ipia_cloud_free(replacement);
    ipia_cloud_free(batch);
    return status;
}

ipia_status disk_for_each_batch(pipeline *p, const batch_task *task)
{
    disk_store *store = get_disk_store(p);
    const ipia_cloud *full_cloud = &store->cloud;
    const size_t batch_count = divide_round_up(full_cloud->count, get_task_batch_size(store, task));
    if (task->unsplit_point_bytes > 0)
        TRY(check_table_size(&store->plan,
                             2 * get_cloud_bytes(full_cloud->count, get_cloud_layout(full_cloud)) +
                                 task->unsplit_point_bytes * (double)full_cloud->count,
                             "the points for depth quantization analysis"));
    TRY(run_jobs(store,
                 &(pass_config){.stage = STAGE_PREPARE, .progress_fraction = 0.01, .user = task},
                 batch_count, run_batch_task));
    for (size_t k = 0; task->reduce && k < batch_count; k++) {
        void *result =
            copy_chunk(&store->tables, &store->tables.tables[TABLE_RESULTS].chunks[k], 0);
        if (result)
            task->reduce(task->accumulator, result);
        free(result);
    }
    return task->modifies_batches ? merge_batch_metadata(store) : store->job.dev->status;
}
