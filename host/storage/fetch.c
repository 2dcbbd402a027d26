#include "host/storage/fetch.h"

#include "host/base/temporary_file.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

/* The bytes that a thread reads per task, and the number of pages tested in one parallel loop. */
enum { READ_TASK_BYTES = 128 << 10, PAGE_BATCH_SIZE = 16384 };

void *host_allocate(const table_set *tables, size_t bytes)
{
    if (tables->dev->status != IPIA_OK)
        return NULL;
    void *memory = allocate_pages(bytes);
    record_status(tables, memory ? IPIA_OK : OUT_OF_MEMORY());
    return memory;
}

void read_chunk(const table_set *tables, const chunk *source_chunk, int column,
                uint64_t first_record, uint64_t count, void *destination)
{
    const size_t width = source_chunk->widths[column];
    const bool succeeded =
        tables->dev->status == IPIA_OK &&
        record_status(
            tables, read_work_files(&tables->files, source_chunk->rank,
                                    get_column_offset(source_chunk, column) + first_record * width,
                                    destination, count * width));
    if (!succeeded && destination)
        memset(destination, 0, count * width);
}

void read_table(const table_set *tables, int table_index, int column, void *destination)
{
    const table *source_table = &tables->tables[table_index];
    for (size_t k = 0; destination && k < source_table->chunk_count; k++) {
        const chunk *source_chunk = &source_table->chunks[k];
        read_chunk(tables, source_chunk, column, 0, source_chunk->count,
                   (char *)destination + source_chunk->first_record * source_chunk->widths[column]);
    }
}

static void *free_on_failure(const table_set *tables, void *memory)
{
    if (tables->dev->status == IPIA_OK)
        return memory;
    free(memory);
    return NULL;
}

void *copy_chunk(const table_set *tables, const chunk *source_chunk, int column)
{
    void *copy = host_allocate(tables, source_chunk->count * source_chunk->widths[column]);
    read_chunk(tables, source_chunk, column, 0, source_chunk->count, copy);
    return free_on_failure(tables, copy);
}

void *copy_table(const table_set *tables, int table_index, int column)
{
    const table *source_table = &tables->tables[table_index];
    size_t bytes = 0;
    for (size_t k = 0; k < source_table->chunk_count; k++)
        bytes += source_table->chunks[k].count * source_table->chunks[k].widths[column];
    void *copy = host_allocate(tables, bytes);
    read_table(tables, table_index, column, copy);
    return free_on_failure(tables, copy);
}

/* Appends `count` records of `source_chunk` to the selection, and extends the last span if they are
 * contiguous with it. */
static void append_span(const table_set *tables, const chunk *source_chunk, uint64_t first_record,
                        uint64_t count, record_selection *selected)
{
    chunk_span *last = selected->span_count ? &selected->spans[selected->span_count - 1] : NULL;
    if (count == 0)
        return;
    if (last && last->chunk == source_chunk && last->first_record + last->count == first_record) {
        last->count += count;
    } else {
        if (!last || (selected->span_count & (selected->span_count - 1)) == 0) {
            chunk_span *grown =
                realloc(selected->spans, (2 * selected->span_count + 1) * sizeof *grown);
            if (!grown) {
                record_status(tables, OUT_OF_MEMORY());
                return;
            }
            selected->spans = grown;
        }
        selected->spans[selected->span_count++] = (chunk_span){.chunk = source_chunk,
                                                               .first_record = first_record,
                                                               .count = count,
                                                               .selection_offset = selected->count};
    }
    selected->count += count;
}

/* Returns the index of the chunk's first record whose key is not below `key`, by binary search over
 * the pages and then within one page. */
static uint64_t find_record_lower_bound(const table_set *tables, const chunk *source_chunk,
                                        uint64_t key)
{
    size_t pages_before = 0; /* the number of pages whose first key is below `key` */
    for (size_t page_end = count_pages(source_chunk); pages_before < page_end;) {
        const size_t middle = (pages_before + page_end) / 2;
        if (source_chunk->pages[middle].key < key)
            pages_before = middle + 1;
        else
            page_end = middle;
    }
    if (pages_before == 0)
        return 0;
    if (pages_before == count_pages(source_chunk) &&
        compute_morton_key(source_chunk->pages[pages_before - 1].max, MAX_DEPTH) < key)
        return source_chunk->count;
    uint64_t low = (pages_before - 1) * source_chunk->page_size + 1,
             high = pages_before == count_pages(source_chunk)
                        ? source_chunk->count
                        : pages_before * source_chunk->page_size;
    while (low < high) {
        const uint64_t middle = (low + high) / 2;
        sample record = {{0}}; /* `sample` is the largest sorted record type */
        read_chunk(tables, source_chunk, 0, middle, 1, &record);
        if (compute_morton_key(record.position, MAX_DEPTH) < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

record_selection select_records_in_range(const table_set *tables, int table_index, key_range range,
                                         uint64_t max_count)
{
    const table *source_table = &tables->tables[table_index];
    record_selection selected = {0};
    for (size_t k = 0; k < source_table->chunk_count; k++) {
        const uint64_t first_record =
                           find_record_lower_bound(tables, &source_table->chunks[k], range.first),
                       end_record =
                           find_record_lower_bound(tables, &source_table->chunks[k], range.end);
        append_span(tables, &source_table->chunks[k], first_record,
                    end_record > first_record ? end_record - first_record : 0, &selected);
    }
    if (selected.count <= max_count)
        return selected;
    const double fraction = (double)max_count / (double)selected.count;
    selected.count = 0;
    for (chunk_span *span = selected.spans; span < selected.spans + selected.span_count;
         selected.count += span++->count) {
        span->selection_offset = selected.count;
        span->count = (uint64_t)(fraction * (double)span->count);
    }
    return selected;
}

/* Tests whether `box` intersects the part of `range` inside one cell, by recursing down the octree
 * along the two ends of the range. `box` is in cells at MAX_DEPTH. */
static bool intersects_range_in_cell(const page *box, key_range range, const uint32_t corner[3],
                                     int depth)
{
    const uint32_t cell_size = 1U << (MAX_DEPTH - depth);
    for (int axis = 0; axis < 3; axis++)
        if (corner[axis] > box->max[axis] || corner[axis] + cell_size <= box->min[axis])
            return false;
    const uint64_t first_key = interleave_bits(corner[0], corner[1], corner[2]),
                   end_key = first_key + count_cell_keys(depth);
    if (end_key <= range.first || first_key >= range.end)
        return false;
    bool intersects = first_key >= range.first && end_key <= range.end;
    for (uint32_t octant = 0; octant < 8 && !intersects; octant++) {
        const uint32_t child_size = cell_size / 2,
                       child[3] = {corner[0] + (octant & 1) * child_size,
                                   corner[1] + (octant >> 1 & 1) * child_size,
                                   corner[2] + (octant >> 2) * child_size};
        intersects = intersects_range_in_cell(box, range, child, depth + 1);
    }
    return intersects;
}

static bool is_page_near_range(const page *candidate, key_range range, uint64_t margin)
{
    if (candidate->key >= range.first && candidate->key < range.end)
        return true;
    page box;
    for (int axis = 0; axis < 3; axis++) {
        const uint64_t expanded_max = candidate->max[axis] + margin;
        box.min[axis] = get_cell_coordinate(
            candidate->min[axis] > margin ? candidate->min[axis] - (uint32_t)margin : 0, MAX_DEPTH);
        box.max[axis] = get_cell_coordinate(
            expanded_max < UINT32_MAX ? (uint32_t)expanded_max : UINT32_MAX, MAX_DEPTH);
    }
    return interleave_bits(box.min[0], box.min[1], box.min[2]) < range.end &&
           interleave_bits(box.max[0], box.max[1], box.max[2]) >= range.first &&
           intersects_range_in_cell(&box, range, (const uint32_t[3]){0, 0, 0}, 0);
}

static bool page_boxes_intersect(const page *a, const page *b)
{
    bool intersects = true;
    for (int axis = 0; axis < 3; axis++)
        intersects &= a->min[axis] <= b->max[axis] && b->min[axis] <= a->max[axis];
    return intersects;
}

static record_selection select_pages(const table_set *tables, int table_index, const page *box,
                                     key_range range, uint64_t margin)
{
    const table *source_table = &tables->tables[table_index];
    record_selection selected = {0};
    for (size_t k = 0; k < source_table->chunk_count; k++) {
        const chunk *source_chunk = &source_table->chunks[k];
        for (size_t first_page = 0; first_page < count_pages(source_chunk);
             first_page += PAGE_BATCH_SIZE) {
            const size_t remaining = count_pages(source_chunk) - first_page,
                         count = remaining < PAGE_BATCH_SIZE ? remaining : PAGE_BATCH_SIZE;
            const page *pages = source_chunk->pages + first_page;
            bool is_selected[PAGE_BATCH_SIZE];
#pragma omp parallel for schedule(static, 64) if (!box && count > 512)
            for (size_t n = 0; n < count; n++)
                is_selected[n] = box ? page_boxes_intersect(&pages[n], box)
                                     : is_page_near_range(&pages[n], range, margin);
            for (uint64_t n = 0, first_record = first_page * source_chunk->page_size; n < count;
                 n++, first_record += source_chunk->page_size)
                if (is_selected[n])
                    append_span(tables, source_chunk, first_record,
                                source_chunk->count - first_record < source_chunk->page_size
                                    ? source_chunk->count - first_record
                                    : source_chunk->page_size,
                                &selected);
        }
    }
    return selected;
}

record_selection select_pages_near_range(const table_set *tables, int table_index, key_range range,
                                         uint64_t margin)
{
    return select_pages(tables, table_index, NULL, range, margin);
}

record_selection select_pages_in_box(const table_set *tables, int table_index, const page *box)
{
    return select_pages(tables, table_index, box, ALL_KEYS, 0);
}

const chunk *find_record_chunk(const table *source_table, uint64_t record_index)
{
    size_t low = 0;
    for (size_t high = source_table->chunk_count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if (source_table->chunks[middle].first_record <= record_index)
            low = middle;
        else
            high = middle;
    }
    return &source_table->chunks[low];
}

static const chunk_span *find_selection_span(const record_selection *selected,
                                             uint64_t selection_index)
{
    size_t low = 0;
    for (size_t high = selected->span_count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        if (selected->spans[middle].selection_offset <= selection_index)
            low = middle;
        else
            high = middle;
    }
    return &selected->spans[low];
}

uint64_t get_record_index(const record_selection *selected, uint64_t selection_index)
{
    const chunk_span *span = find_selection_span(selected, selection_index);
    return span->chunk->first_record + span->first_record + selection_index -
           span->selection_offset;
}

uint64_t count_records_before(const table_set *tables, int table_index, uint64_t key)
{
    const table *source_table = &tables->tables[table_index];
    uint64_t count = 0;
    for (size_t k = 0; k < source_table->chunk_count; k++)
        count += find_record_lower_bound(tables, &source_table->chunks[k], key);
    return count;
}

uint64_t count_selected_before(const table_set *tables, int table_index,
                               const record_selection *selected, uint64_t key)
{
    const uint64_t record_index = count_records_before(tables, table_index, key);
    uint64_t selected_count = 0;
    for (size_t k = 0; k < selected->span_count; k++) {
        const uint64_t first_record =
            selected->spans[k].chunk->first_record + selected->spans[k].first_record;
        selected_count += record_index <= first_record ? 0
                          : record_index - first_record < selected->spans[k].count
                              ? record_index - first_record
                              : selected->spans[k].count;
    }
    return selected_count;
}

/* Reads the selected records [first_record, end_record). Returns an errno value, or 0. */
static int read_selection_range(const table_set *tables, const record_selection *selected,
                                int column, uint64_t first_record, uint64_t end_record,
                                char *destination)
{
    int error = 0;
    while (first_record < end_record && !error) {
        const chunk_span *span = find_selection_span(selected, first_record);
        const size_t width = span->chunk->widths[column];
        const uint64_t skipped = first_record - span->selection_offset,
                       remaining = span->count - skipped,
                       count = remaining < end_record - first_record ? remaining
                                                                     : end_record - first_record;
        error = read_work_bytes(&tables->files, span->chunk->rank,
                                get_column_offset(span->chunk, column) +
                                    (span->first_record + skipped) * width,
                                destination, count * width);
        first_record += count;
        destination += count * width;
    }
    return error;
}

/* Reads `count` selected records on all threads. Most come from the page cache, where a read is a
 * memory copy. */
static void read_selection(const table_set *tables, const record_selection *selected, int column,
                           uint64_t first_record, uint64_t count, char *destination)
{
    const size_t width = selected->spans->chunk->widths[column],
                 records_per_task = READ_TASK_BYTES / width + 1;
    int error = 0;
#pragma omp parallel for schedule(dynamic) reduction(max : error) if (count > 4 * records_per_task)
    for (uint64_t offset = 0; offset < count; offset += records_per_task) {
        const uint64_t end = count - offset < records_per_task ? count : offset + records_per_task;
        const int task_error =
            read_selection_range(tables, selected, column, first_record + offset,
                                 first_record + end, destination + offset * width);
        error = task_error > error ? task_error : error;
    }
    if (error) {
        record_status(tables, fail_temporary_file(tables->files.directory, error));
        memset(destination, 0, count * width);
    }
}

static void upload_selection(const table_set *tables, const record_selection *selected, int column,
                             size_t width, char *destination)
{
    char *buffer = host_allocate(tables, TRANSFER_BYTES);
    const size_t capacity = TRANSFER_BYTES / width;
    for (uint64_t offset = 0; offset < selected->count && tables->dev->status == IPIA_OK;
         offset += capacity) {
        const uint64_t count =
            selected->count - offset < capacity ? selected->count - offset : capacity;
        read_selection(tables, selected, column, offset, count, buffer);
        device_upload(tables->dev, destination + offset * width, buffer, count * width);
    }
    free(buffer);
}

void *load_selection(const table_set *tables, const record_selection *selected, int column)
{
    const size_t width =
        selected->span_count ? selected->spans->chunk->widths[column] : column == 0;
    char *destination = width ? device_allocate(tables->dev, selected->count * width) : NULL;
    if (!destination || selected->count == 0)
        return destination;
    if (tables->dev->backend.ops->shares_host_memory)
        read_selection(tables, selected, column, 0, selected->count, destination);
    else
        upload_selection(tables, selected, column, width, destination);
    return destination;
}

void *load_chunk(const table_set *tables, const chunk *source_chunk, int column)
{
    return load_selection(tables,
                          &(record_selection){&(chunk_span){.chunk = source_chunk,
                                                            .first_record = 0,
                                                            .count = source_chunk->count,
                                                            .selection_offset = 0},
                                              1, source_chunk->count},
                          column);
}
