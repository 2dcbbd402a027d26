/* Stitches the submeshes into one mesh. Each shared vertex is owned by the first submesh that
 * contains it. */
#include "host/pipeline/tiled/submeshes.h"

#include "host/algorithms/measure/area_volume.h"

#include <stdlib.h>

constexpr double SHARED_VERTEX_BYTES =
    48.0; /* host memory per shared vertex, including the sort's buffer */
enum {
    /* The memory per face of the merged mesh, including the memory to simplify it. */
    MERGED_FACE_BYTES = 220
};

static column_arrays get_vertex_columns(const ipia_mesh *mesh)
{
    return (column_arrays){
        {mesh->vertices, mesh->colors, mesh->normals, mesh->confidence, mesh->attribute_values},
        {3 * sizeof(double), 3, 3 * sizeof(float), sizeof(float),
         8 * mesh->report.attributes.count}};
}

void write_vertex_chunk(table_set *tables, int table_index, const ipia_mesh *mesh)
{
    write_host_chunk(tables, table_index, mesh->vertex_count, get_vertex_columns(mesh));
}

static const chunk *get_vertex_chunk(const table_set *tables, size_t submesh_index,
                                     bool is_untrimmed)
{
    return &tables->tables[is_untrimmed ? TABLE_VERTICES : TABLE_TRIMMED_VERTICES]
                .chunks[submesh_index];
}

static const chunk *get_face_chunk(const table_set *tables, size_t submesh_index, bool is_untrimmed)
{
    return &tables->tables[is_untrimmed ? TABLE_FACES : TABLE_TRIMMED_FACES].chunks[submesh_index];
}

void write_submesh(disk_store *store, ipia_mesh *mesh, submesh_metadata metadata)
{
    table_set *tables = &store->tables;
    const domain_frame *frame = &store->global_field.input.domain.frame;
    if (tables->dev->status != IPIA_OK)
        return;
    compute_mesh_bounds(mesh, metadata.bounds.min, metadata.bounds.max);
    if (!metadata.has_area_volume) {
        measure_mesh(mesh, frame);
        metadata.area = mesh->report.area;
        metadata.volume = mesh->report.volume;
    }
    WRITE_ROWS(tables, TABLE_RESULTS, &metadata, 1);
    if (metadata.is_untrimmed)
        mesh->vertex_count = mesh->face_count = 0;
    write_vertex_chunk(tables, TABLE_TRIMMED_VERTICES, mesh);
    write_host_chunk(tables, TABLE_TRIMMED_FACES, mesh->face_count,
                     (column_arrays){{mesh->faces}, {sizeof(triangle)}});
}

void update_submesh_totals(disk_store *store)
{
    const table_set *tables = &store->tables;
    const table *results = &tables->tables[TABLE_RESULTS];
    submesh_totals *totals = &store->base.submeshes;
    *totals = (submesh_totals){.face_count = 0,
                               .seam_vertex_count = tables->tables[TABLE_SHARED_VERTICES].count,
                               .max_merged_faces = store->plan.usable_bytes / MERGED_FACE_BYTES};
    for (size_t k = 0; k < results->chunk_count; k++) {
        submesh_metadata metadata;
        read_chunk(tables, &results->chunks[k], 0, 0, 1, &metadata);
        totals->was_cut |= metadata.cut_count > 0;
        totals->face_count += get_face_chunk(tables, k, metadata.is_untrimmed)->count;
    }
}

ipia_status load_submesh(const table_set *tables, size_t submesh_index, bool is_untrimmed,
                         submesh_content kind, ipia_mesh *mesh)
{
    const chunk *vertices = get_vertex_chunk(tables, submesh_index, is_untrimmed),
                *faces = get_face_chunk(tables, submesh_index, is_untrimmed);
    mesh->vertex_count = vertices->count;
    mesh->face_count = faces->count;
    mesh->faces = kind == SUBMESH_VERTICES ? NULL : copy_chunk(tables, faces, 0);
    if (kind != SUBMESH_FACES) {
        mesh->vertices = copy_chunk(tables, vertices, POSITIONS);
        mesh->colors = vertices->widths[COLORS] ? copy_chunk(tables, vertices, COLORS) : NULL;
        mesh->normals = vertices->widths[NORMALS] ? copy_chunk(tables, vertices, NORMALS) : NULL;
        mesh->confidence =
            vertices->widths[CONFIDENCE] ? copy_chunk(tables, vertices, CONFIDENCE) : NULL;
        mesh->attribute_values =
            vertices->widths[VALUES] ? copy_chunk(tables, vertices, VALUES) : NULL;
    }
    return tables->dev->status;
}

/* Compares two records of four uint32_t lexicographically: shared_vertex or duplicate_seam_vertex.
 */
static int compare_index_tuples(const void *a, const void *b)
{
    const uint32_t *tuple_a = a, *tuple_b = b;
    int k = 0;
    while (k < 3 && tuple_a[k] == tuple_b[k])
        k++;
    return (tuple_a[k] > tuple_b[k]) - (tuple_a[k] < tuple_b[k]);
}

/* Returns the global index of a vertex that its submesh owns. */
static uint32_t get_global_vertex_index(const stitched_mesh *stitched, uint32_t submesh_index,
                                        uint32_t vertex)
{
    size_t low = stitched->first_duplicate[submesh_index];
    for (size_t high = stitched->first_duplicate[submesh_index + 1]; low < high;) {
        const size_t middle = (low + high) / 2;
        if (stitched->duplicates[middle].vertex < vertex)
            low = middle + 1;
        else
            high = middle;
    }
    return (uint32_t)(stitched->first_vertex[submesh_index] + vertex -
                      (low - stitched->first_duplicate[submesh_index]));
}

static size_t find_duplicate_vertices(shared_vertex *shared, size_t count, stitched_mesh *stitched)
{
    size_t duplicate_count = 0;
    qsort(shared, count, sizeof *shared, compare_index_tuples);
    for (size_t k = 1, group_start = 0; k < count; k++) {
        if (shared[k].from != shared[group_start].from || shared[k].to != shared[group_start].to) {
            group_start = k;
            continue;
        }
        stitched->duplicates[duplicate_count++] =
            (duplicate_seam_vertex){.submesh_index = shared[k].submesh_index,
                                    .vertex = shared[k].vertex,
                                    .owner = shared[group_start].submesh_index,
                                    .index = shared[group_start].vertex};
        stitched->cut_count -= shared[k].from != shared[k].to;
    }
    qsort(stitched->duplicates, duplicate_count, sizeof *stitched->duplicates,
          compare_index_tuples);
    return duplicate_count;
}

ipia_status stitch_submeshes(disk_store *store, stitched_mesh *stitched)
{
    const table_set *tables = &store->tables;
    const size_t submesh_count = store->submesh_count,
                 shared_count = tables->tables[TABLE_SHARED_VERTICES].count;
    *stitched = (stitched_mesh){.store = store, .submesh_count = submesh_count};
    TRY(check_table_size(&store->plan, SHARED_VERTEX_BYTES * (double)shared_count,
                         "the seams between the tiles"));
    stitched->metadata = copy_table(tables, TABLE_RESULTS, 0);
    stitched->duplicates = host_allocate(tables, shared_count * sizeof *stitched->duplicates);
    stitched->first_duplicate = host_allocate(tables, (submesh_count + 1) * sizeof(size_t));
    stitched->first_vertex = host_allocate(tables, (submesh_count + 1) * sizeof(size_t));
    shared_vertex *shared = copy_table(tables, TABLE_SHARED_VERTICES, 0);
    if (!shared)
        return tables->dev->status;
    const size_t duplicate_count = find_duplicate_vertices(shared, shared_count, stitched);
    free(shared);
    for (size_t submesh_index = 0, k = 0, vertex_total = 0; submesh_index <= submesh_count;
         submesh_index++) {
        stitched->first_duplicate[submesh_index] = k;
        stitched->vertex_count = stitched->first_vertex[submesh_index] = vertex_total - k;
        if (submesh_index == submesh_count)
            break;
        while (k < duplicate_count && stitched->duplicates[k].submesh_index == submesh_index)
            k++;
        const submesh_metadata *metadata = &stitched->metadata[submesh_index];
        vertex_total += get_vertex_chunk(tables, submesh_index, metadata->is_untrimmed)->count;
        stitched->face_count +=
            get_face_chunk(tables, submesh_index, metadata->is_untrimmed)->count;
        stitched->cut_count += metadata->cut_count;
    }
    for (duplicate_seam_vertex *duplicate = stitched->duplicates;
         duplicate < stitched->duplicates + duplicate_count; duplicate++)
        duplicate->index = get_global_vertex_index(stitched, duplicate->owner, duplicate->index);
    return IPIA_OK;
}

void free_stitched_mesh(const stitched_mesh *stitched)
{
    free(stitched->metadata);
    free(stitched->duplicates);
    free(stitched->first_duplicate);
    free(stitched->first_vertex);
}

static void remove_duplicate_vertices(const duplicate_seam_vertex *duplicates, size_t count,
                                      ipia_mesh *mesh)
{
    const column_arrays attributes = get_vertex_columns(mesh);
    for (int column = 0; column < MAX_CHUNK_COLUMNS; column++) {
        char *array = (char *)attributes.arrays[column];
        const size_t width = attributes.widths[column];
        for (size_t k = 0; array && k < count; k++) {
            const size_t run_start = duplicates[k].vertex + 1,
                         run_end = k + 1 < count ? duplicates[k + 1].vertex : mesh->vertex_count;
            memmove(array + (run_start - k - 1) * width, array + run_start * width,
                    (run_end - run_start) * width);
        }
    }
    mesh->vertex_count -= count;
}

static ipia_status remap_face_indices(const duplicate_seam_vertex *duplicates, size_t count,
                                      size_t first_vertex, ipia_mesh *mesh)
{
    uint32_t *global_indices = malloc((mesh->vertex_count + 1) * sizeof *global_indices);
    if (!global_indices)
        return OUT_OF_MEMORY();
    for (size_t v = 0, k = 0; v < mesh->vertex_count; v++)
        global_indices[v] = k < count && duplicates[k].vertex == v
                                ? duplicates[k++].index
                                : (uint32_t)(first_vertex + v - k);
#pragma omp parallel for
    for (size_t i = 0; i < 3 * mesh->face_count; i++)
        mesh->faces[i] = global_indices[mesh->faces[i]];
    free(global_indices);
    return IPIA_OK;
}

static ipia_status fetch_stitched_submesh(const void *user, size_t submesh_index,
                                          submesh_content kind, ipia_mesh *mesh)
{
    const stitched_mesh *stitched = user;
    const duplicate_seam_vertex *duplicates =
        stitched->duplicates + stitched->first_duplicate[submesh_index];
    const size_t count =
        stitched->first_duplicate[submesh_index + 1] - stitched->first_duplicate[submesh_index];
    TRY(report_progress(
        stitched->store->job.options, "write",
        ((kind == SUBMESH_FACES) + (double)submesh_index / (double)stitched->submesh_count) / 2));
    TRY(load_submesh(&stitched->store->tables, submesh_index,
                     stitched->metadata[submesh_index].is_untrimmed, kind, mesh));
    if (kind == SUBMESH_VERTICES)
        remove_duplicate_vertices(duplicates, count, mesh);
    return kind == SUBMESH_FACES
               ? remap_face_indices(duplicates, count, stitched->first_vertex[submesh_index], mesh)
               : IPIA_OK;
}

mesh_view create_stitched_view(const stitched_mesh *stitched, ipia_mesh *header)
{
    const disk_store *store = stitched->store;
    run_report *report = store->job.report;
    mesh_view view = {.mesh = header,
                      .options = store->job.options,
                      .attributes = get_vertex_attributes(store->job.options,
                                                          store->global_field.input.has_colors),
                      .min = {INFINITY, INFINITY, INFINITY},
                      .max = {-INFINITY, -INFINITY, -INFINITY},
                      .submesh_count = stitched->submesh_count,
                      .load_submesh = fetch_stitched_submesh,
                      .store = stitched};
    report->area = report->volume = report->max_deviation = 0;
    for (const submesh_metadata *metadata = stitched->metadata;
         metadata < stitched->metadata + stitched->submesh_count; metadata++) {
        report->area += metadata->area;
        report->volume += metadata->volume;
        report->max_deviation = fmax(metadata->deviation, report->max_deviation);
        for (int axis = 0; axis < 3; axis++) {
            view.min[axis] = fmin(metadata->bounds.min[axis], view.min[axis]);
            view.max[axis] = fmax(metadata->bounds.max[axis], view.max[axis]);
        }
    }
    *header = (ipia_mesh){.vertex_count = stitched->vertex_count,
                          .face_count = stitched->face_count,
                          .report = *report};
    return view;
}

static ipia_status append_submesh(const mesh_view *view, void *user)
{
    ipia_mesh *merged = user;
    const ipia_mesh *mesh = view->mesh;
    const column_arrays source = get_vertex_columns(mesh), destination = get_vertex_columns(merged);
    for (int column = 0; column < MAX_CHUNK_COLUMNS; column++)
        if (source.arrays[column])
            memcpy((char *)destination.arrays[column] +
                       merged->vertex_count * destination.widths[column],
                   source.arrays[column], mesh->vertex_count * destination.widths[column]);
    if (mesh->faces)
        memcpy(merged->faces + 3 * merged->face_count, mesh->faces,
               mesh->face_count * sizeof(triangle));
    merged->vertex_count += mesh->vertices ? mesh->vertex_count : 0;
    merged->face_count += mesh->faces ? mesh->face_count : 0;
    return IPIA_OK;
}

ipia_status concatenate_submeshes(const mesh_view *view, ipia_mesh *merged)
{
    const stitched_mesh *stitched = view->store;
    const table_set *tables = &stitched->store->tables;
    merged->vertices = host_allocate(tables, 3 * stitched->vertex_count * sizeof(double));
    merged->faces = host_allocate(tables, stitched->face_count * sizeof(triangle));
    merged->colors = view->attributes & IPIA_VERTEX_COLORS
                         ? host_allocate(tables, 3 * stitched->vertex_count)
                         : NULL;
    merged->normals = view->attributes & IPIA_VERTEX_NORMALS
                          ? host_allocate(tables, 3 * stitched->vertex_count * sizeof(float))
                          : NULL;
    merged->confidence = view->attributes & IPIA_VERTEX_CONFIDENCE
                             ? host_allocate(tables, stitched->vertex_count * sizeof(float))
                             : NULL;
    TRY(tables->dev->status);
    TRY(visit_submeshes(view, SUBMESH_VERTICES, append_submesh, merged));
    return visit_submeshes(view, SUBMESH_FACES, append_submesh, merged);
}
