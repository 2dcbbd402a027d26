/* Sorts the on-disk cloud into chunks in Morton order, and passes sorted ranges of it to a stage.
 */
#include "host/pipeline/tiled/tiling.h"

#include <stdlib.h>

/* The pool memory per point. A GPU sort holds two copies of a point and its color, and three of its
 * key and index. A CPU needs less, but all ranks must use the same partition. */
constexpr double SORT_POINT_BYTES = 80.0;

constexpr double BUDGET_BYTES_PER_PAGE =
    4096.0; /* the points get one page for each this many bytes of the budget */

void write_sorted_points(disk_store *store, sorted_points sorted)
{
    write_device_chunk(
        &store->tables, TABLE_POINTS, sorted.count,
        (column_arrays){{sorted.points, sorted.colors}, {sizeof(point), sizeof(uint32_t)}},
        store->page_size);
}

static ipia_status sort_batches(disk_store *store, size_t job_index, const void *user)
{
    device *dev = store->job.dev;
    const size_t job_total = *(const size_t *)user;
    const size_t first_point = store->cloud.count * job_index / job_total,
                 count = store->cloud.count * (job_index + 1) / job_total - first_point;
    point *points = DEVICE_ALLOCATE(dev, point, count);
    const fit_input *input = &store->global_field.input;
    uint32_t *colors =
        input->has_colors || input->label_count ? DEVICE_ALLOCATE(dev, uint32_t, count) : NULL;
    for (size_t offset = 0; offset < count; offset += store->plan.batch_points) {
        ipia_cloud *batch = NULL;
        TRY(load_cloud_range(store, first_point + offset,
                             count - offset < store->plan.batch_points ? count - offset
                                                                       : store->plan.batch_points,
                             &batch));
        uploaded_cloud uploaded =
            upload_points(&store->job, batch, input->has_colors, store->base.discards_normals);
        upload_labels(dev, input->label_count, &uploaded);
        quantize_cloud(dev, &uploaded, &store->sort_frame, points + offset,
                       colors ? colors + offset : NULL);
        free_uploaded_cloud(dev, &uploaded);
        ipia_cloud_free(batch);
    }
    write_sorted_points(
        store, sort_quantized_points(dev, points, colors, count, store->base.sorted_depth));
    return IPIA_OK;
}

ipia_status disk_sort_points(pipeline *p, const domain_frame *frame, int depth)
{
    disk_store *store = get_disk_store(p);
    store->sort_frame = *frame;
    p->sorted_depth = depth;
    if (store->page_size == 0) { /* this is the first pass that needs the device */
        store->page_size = (uint32_t)fmax(64, BUDGET_BYTES_PER_PAGE * (double)store->cloud.count /
                                                  store->plan.usable_bytes);
        TRY(allocate_slab(store));
    }
    const size_t job_total = compute_job_count(SORT_POINT_BYTES * (double)store->cloud.count /
                                               (double)store->plan.slab_bytes);
    return run_jobs(
        store, &(pass_config){.stage = STAGE_SORT, .progress_fraction = 0.04, .user = &job_total},
        job_total, sort_batches);
}

sorted_points load_sorted_points(const disk_store *store, record_selection selected, int depth)
{
    point *points = load_selection(&store->tables, &selected, 0);
    uint32_t *colors = load_selection(&store->tables, &selected, 1);
    free(selected.spans);
    if (selected.span_count <= 1)
        return (sorted_points){
            .points = points, .colors = colors, .count = (uint32_t)selected.count, .depth = depth};
    return sort_quantized_points(store->job.dev, points, colors, selected.count, depth);
}

/* Loads the points in `range`. A single cell cannot be split, so if its points exceed the slab, a
 * subset represents them. */
static sorted_points load_point_range(const disk_store *store, key_range range, int depth)
{
    const bool is_single_cell = range.end - range.first == count_cell_keys(depth);
    return load_sorted_points(
        store,
        select_records_in_range(&store->tables, TABLE_POINTS, range,
                                is_single_cell
                                    ? (uint64_t)((double)store->plan.slab_bytes / SORT_POINT_BYTES)
                                    : UINT64_MAX),
        depth);
}

typedef struct range_task_context {
    const sorted_range_task *task;
    bool produces_samples;
} range_task_context;

static ipia_status run_range_task(disk_store *store, key_range range, const void *user)
{
    const range_task_context *context = user;
    const sorted_range_task *task = context->task;
    const sorted_range points = {load_point_range(store, range, task->depth),
                                 count_records_before(&store->tables, TABLE_POINTS, range.first),
                                 count_records_before(&store->tables, TABLE_POINTS, range.end)};
    const row_list rows = task->callback(&store->base, &points, task->user);
    if (context->produces_samples)
        write_sample_level(store, task->depth,
                           &(sample_level){.samples = rows.rows, .count = (uint32_t)rows.count});
    else
        write_device_chunk(&store->tables, TABLE_RESULTS, rows.count,
                           (column_arrays){{rows.rows}, {(uint32_t)task->row_bytes}}, 0);
    return IPIA_OK;
}

ipia_status disk_for_each_range(pipeline *p, const sorted_range_task *task, row_list *rows)
{
    disk_store *store = get_disk_store(p);
    table_set *tables = &store->tables;
    if (!rows)
        clear_table(tables, TABLE_CLOUD);
    TRY(run_tiles(store,
                  &(pass_config){.stage = rows ? STAGE_SURVEY : STAGE_MERGE,
                                 .progress_fraction = 0.03,
                                 .user = &(range_task_context){task, !rows},
                                 .depth = task->depth,
                                 .costs = {{TABLE_POINTS, SORT_POINT_BYTES}}},
                  run_range_task));
    if (!rows) {
        clear_table(tables, TABLE_POINTS);
        store->global_field.input.samples.finest_depth = task->depth;
        return invalidate_pyramid(store);
    }
    *rows = (row_list){NULL, tables->tables[TABLE_RESULTS].count};
    void *host_rows = rows->count <= task->max_rows ? copy_table(tables, TABLE_RESULTS, 0) : NULL;
    if (host_rows)
        rows->rows = device_upload_copy(tables->dev, host_rows, rows->count * task->row_bytes);
    free(host_rows);
    return tables->dev->status;
}
