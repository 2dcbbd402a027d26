/* The stage that transfers the points' attributes to the vertices. It runs after simplification, so
 * they are as accurate on a simplified mesh as on a full one. */
#include "host/algorithms/spatial/bvh.h"
#include "host/pipeline/pipeline.h"
#include "kernels/common/attributes/transfer.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

constexpr double MARGIN_CELLS = 16.0; /* the margin around a submesh's bounding box */
constexpr double SOURCE_POINT_BYTES =
    300.0; /* of the memory budget per point, excluding its attributes */
enum {
    /* About this many distant points are included, for a submesh with no nearby points. */
    FAR_POINT_COUNT = 4096
};

/* The source points of one submesh, on the device. If `count` exceeds `capacity`, they were not all
 * stored, and must be selected again with a smaller fraction. */
typedef struct source_point_set {
    device *dev;
    select_sources_args args;
    size_t count, capacity;
} source_point_set;

static ipia_status select_from_batch(const ipia_cloud *batch, void *user)
{
    source_point_set *sources = user;
    device *dev = sources->dev;
    select_sources_args args = sources->args;
    uploaded_cloud uploaded = upload_cloud(dev, batch, nullptr, false);
    args.points = uploaded.coordinates;
    args.offsets = device_allocate_counts(dev, batch->count);
    LAUNCH_ARGS(dev, flag_source_points, batch->count, &args);
    const size_t first_index = sources->count;
    sources->count += device_scan(dev, args.offsets, batch->count);
    if (sources->count > first_index && sources->count <= sources->capacity) {
        const double *values = get_cloud_arrays(batch).values;
        args.values =
            is_resident(batch)
                ? values
                : device_map_input(dev, values, batch->count * args.width * sizeof *values);
        args.boxes += first_index;
        args.selected_values += first_index * args.width;
        LAUNCH_ARGS(dev, gather_source_points, batch->count, &args);
        device_free(dev, args.values);
    }
    device_free(dev, args.offsets);
    free_uploaded_cloud(dev, &uploaded);
    return dev->status;
}

static ipia_status select_source_points(pipeline *p, source_point_set *sources)
{
    do {
        sources->count = 0;
        TRY(p->store->visit_data(
            p, &(store_visitor){.visit_batch = select_from_batch, .user = sources}));
        sources->args.fraction *= fmin((double)sources->capacity / (double)sources->count, 1) / 2;
    } while (sources->count > sources->capacity);
    if (sources->count == 0)
        return FAIL(IPIA_ERROR_MEMORY, "the memory budget is too small for the points' attributes: "
                                       "give a larger --max-memory");
    return IPIA_OK;
}

static ipia_status interpolate_values(const source_point_set *sources, ipia_mesh *mesh)
{
    device *dev = sources->dev;
    const size_t bytes = mesh->vertex_count * sources->args.width * sizeof(double);
    const double points_per_vertex = 2 * (double)sources->count / (double)(mesh->vertex_count + 1);
    const transfer_point_attributes_args args = {
        .frame = sources->args.frame,
        .tree = build_bvh(dev, sources->args.boxes, sources->count),
        .values = sources->args.selected_values,
        .numeric_count = mesh->report.attributes.numeric_count,
        .width = (uint32_t)sources->args.width,
        .neighbor_count = (uint32_t)fmin(fmax(points_per_vertex, MIN_SOURCE_POINTS),
                                         fmin(MAX_SOURCE_POINTS, (double)sources->count)),
        .vertices = device_map_input(dev, mesh->vertices, 3 * mesh->vertex_count * sizeof(double)),
        .vertex_count = mesh->vertex_count,
        .vertex_values = device_map_output(dev, mesh->attribute_values, bytes)};
    LAUNCH_ARGS(dev, transfer_point_attributes,
                divide_round_up(mesh->vertex_count, dev->backend.ops->packet_size), &args);
    device_collect_output(dev, mesh->attribute_values, args.vertex_values, bytes);
    return dev->status;
}

static ipia_status transfer_to_submesh(pipeline *p, submesh *part, const void *)
{
    ipia_mesh *mesh = part->mesh;
    const size_t width = p->cloud->attributes.count;
    mesh->report.attributes = p->cloud->attributes;
    free(mesh->attribute_values); /* the job may be a retry on the CPU after a GPU failure */
    mesh->attribute_values = allocate_pages(mesh->vertex_count * width * sizeof(double));
    if (mesh->vertex_count == 0)
        return IPIA_OK;
    const double point_count = (double)p->input_point_count;
    const double max_count = is_on_disk(p->cloud)
                                 ? p->job->memory_budget / (SOURCE_POINT_BYTES + 32 * (double)width)
                                 : INFINITY;
    source_point_set sources = {
        .dev = p->job->dev,
        .args = {.width = width, .fraction = 1, .far_fraction = FAR_POINT_COUNT / point_count},
        .capacity = (size_t)fmin(point_count, max_count)};
    bounding_box *box = &sources.args.near_box;
    compute_mesh_bounds(mesh, box->min, box->max);
    for (int axis = 0; axis < 3; axis++) {
        box->min[axis] -= MARGIN_CELLS * mesh->report.cell_size;
        box->max[axis] += MARGIN_CELLS * mesh->report.cell_size;
    }
    sources.args.frame = make_bounding_frame(box->min, box->max);
    const size_t box_bytes = sources.capacity * sizeof(item_box),
                 value_bytes = sources.capacity * width * sizeof(double);
    void *boxes = allocate_pages(box_bytes), *values = allocate_pages(value_bytes);
    sources.args.boxes = device_map_output(sources.dev, boxes, box_bytes);
    sources.args.selected_values = device_map_output(sources.dev, values, value_bytes);
    ipia_status status = mesh->attribute_values && boxes && values
                             ? select_source_points(p, &sources)
                             : OUT_OF_MEMORY();
    if (status == IPIA_OK)
        status = interpolate_values(&sources, mesh);
    free(boxes);
    free(values);
    return status;
}

ipia_status transfer_attributes(pipeline *p)
{
    p->job->report->attributes = p->cloud->attributes;
    return p->store->for_each_submesh(
        p, &(submesh_task){.callback = transfer_to_submesh, .user = NULL, .stage = STAGE_CARRY});
}
