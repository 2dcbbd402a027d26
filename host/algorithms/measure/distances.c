#include "host/algorithms/measure/distances.h"

#include "host/algorithms/measure/solids.h"
#include "host/algorithms/sampling/points.h"
#include "host/algorithms/spatial/bvh.h"
#include "host/device/mesh_arrays.h"

#include <stdlib.h>

/* The query points per kernel launch, and the digit width of the radix selection. */
enum { POINTS_PER_LAUNCH = 1 << 22, SELECT_DIGIT_BITS = 16 };

void clear_distances(const distance_query *query)
{
    for (size_t i = 0; i < query->count; i++)
        query->distances[i] = INFINITY;
}

/* The query's arrays in `args` are on the device. */
static void launch_query(device *dev, winding_args args)
{
    compute_mesh_distances_args *query = &args.mesh;
    query->order = DEVICE_ALLOCATE(dev, point, query->point_count);
    LAUNCH_ARGS(dev, quantize_query_points, query->point_count, query);
    query->order =
        sort_quantized_points(dev, query->order, NULL, query->point_count, BVH_SORT_DEPTH).points;
    LAUNCH_ARGS(dev, compute_mesh_distances,
                divide_round_up(query->point_count, dev->backend.ops->packet_size), query);
    if (args.face_shells)
        LAUNCH_ARGS(dev, sign_distances, query->point_count, &args);
    device_free(dev, query->order);
}

static void measure_query_batch(device *dev, winding_args args, const distance_query *query,
                                size_t first_point, size_t count)
{
    const size_t stride = get_position_bytes(query->points.is_double);
    double *distances = query->distances + first_point;
    uint32_t *nearest = query->nearest_faces ? query->nearest_faces + first_point : NULL;
    args.mesh.points =
        (positions){device_map_input(dev, (const char *)query->points.xyz + first_point * stride,
                                     count * stride),
                    query->points.is_double};
    args.mesh.distances = (double *)device_map_input(dev, distances, count * sizeof *distances);
    args.mesh.nearest_faces = (uint32_t *)device_map_input(dev, nearest, count * sizeof *nearest);
    args.mesh.point_count = count;
    launch_query(dev, args);
    device_collect_output(dev, distances, args.mesh.distances, count * sizeof *distances);
    if (nearest)
        device_collect_output(dev, nearest, args.mesh.nearest_faces, count * sizeof *nearest);
    device_free(dev, args.mesh.points.xyz);
}

/* Builds the BVH of the faces. A mesh on the device is read in place, unless it has a host copy,
 * which the caller may have edited. */
static ipia_status build_face_tree(device *dev, const ipia_mesh *mesh,
                                   compute_mesh_distances_args *args)
{
    bounding_box bounds;
    if (is_only_on_device(mesh, dev)) {
        args->vertices = ipia_tensor_data(mesh->tensors[IPIA_MESH_VERTICES]);
        args->faces = ipia_tensor_data(mesh->tensors[IPIA_MESH_FACES]);
        TRY(compute_bounds(dev, (positions){args->vertices, true}, mesh->vertex_count, &bounds));
    } else {
        TRY(download_mesh(mesh));
        args->vertices =
            device_map_input(dev, mesh->vertices, 3 * mesh->vertex_count * sizeof(double));
        args->faces = device_map_input(dev, mesh->faces, mesh->face_count * sizeof(triangle));
        compute_mesh_bounds(mesh, bounds.min, bounds.max);
    }
    args->frame = make_bounding_frame(bounds.min, bounds.max);
    args->boxes = DEVICE_ALLOCATE(dev, item_box, mesh->face_count);
    LAUNCH_ARGS(dev, compute_face_boxes, mesh->face_count, args);
    args->tree = build_bvh(dev, args->boxes, mesh->face_count);
    return dev->status;
}

static ipia_status prepare_mesh(device *dev, const ipia_mesh *mesh, bool is_oriented,
                                winding_args *args)
{
    *args = (winding_args){};
    TRY(build_face_tree(dev, mesh, &args->mesh));
    return is_oriented ? IPIA_OK : orient_solids(dev, mesh, args);
}

static ipia_status free_face_tree(device *dev, const winding_args *args)
{
    free_bvh(dev, &args->mesh.tree);
    DEVICE_FREE(dev, args->mesh.vertices, args->mesh.faces, args->face_shells);
    return dev->status;
}

static ipia_status measure_host_query(device *dev, const ipia_mesh *mesh, bool is_oriented,
                                      const distance_query *query)
{
    winding_args args;
    TRY(prepare_mesh(dev, mesh, is_oriented, &args));
    for (size_t first_point = 0; first_point < query->count; first_point += POINTS_PER_LAUNCH)
        measure_query_batch(dev, args, query, first_point,
                            query->count - first_point < POINTS_PER_LAUNCH
                                ? query->count - first_point
                                : POINTS_PER_LAUNCH);
    return free_face_tree(dev, &args);
}

/* A mesh that was read from a file or unpacked has no back end in its report. */
static bool is_reconstructed(const ipia_mesh *mesh)
{
    return mesh->report.backend != nullptr;
}

ipia_status measure_from_submesh(device *dev, const ipia_mesh *mesh, const distance_query *query)
{
    return measure_host_query(dev, mesh, true, query);
}

ipia_status measure_from_mesh(device *dev, const ipia_mesh *mesh, const distance_query *query)
{
    return measure_host_query(dev, mesh, is_reconstructed(mesh), query);
}

ipia_status measure_device_query(device *dev, const ipia_mesh *mesh, const distance_query *query)
{
    constexpr int LARGE_DOUBLE_BYTE = 0x7F; /* a double of eight such bytes is 1.4e306 */
    winding_args args;
    TRY(prepare_mesh(dev, mesh, is_reconstructed(mesh), &args));
    args.mesh.points = query->points;
    args.mesh.point_count = query->count;
    args.mesh.distances = query->distances;
    device_fill(dev, query->distances, LARGE_DOUBLE_BYTE, query->count * sizeof(double));
    launch_query(dev, args);
    return free_face_tree(dev, &args);
}

/* Returns the value of rank `rank` among |distances[i] * scale|, by radix selection. Non-negative
 * floats are ordered like their bit patterns, so two histogram passes of 16 bits find it. */
static float select_magnitude_by_rank(const double *distances, size_t count, double scale,
                                      size_t rank, size_t *histogram)
{
    uint32_t result_bits = 0;
    for (int shift = SELECT_DIGIT_BITS; shift >= 0; shift -= SELECT_DIGIT_BITS) {
        memset(histogram, 0, sizeof *histogram << SELECT_DIGIT_BITS);
        for (size_t i = 0; i < count; i++) {
            const uint32_t bits = float_to_bits((float)fabs(distances[i] * scale));
            histogram[bits >> shift & 0xFFFF] +=
                shift > 0 || bits >> SELECT_DIGIT_BITS == result_bits >> SELECT_DIGIT_BITS;
        }
        uint32_t digit = 0;
        for (; rank >= histogram[digit]; digit++)
            rank -= histogram[digit];
        result_bits |= digit << shift;
    }
    return bits_to_float(result_bits);
}

ipia_status summarize_distances(const double *distances, size_t count,
                                deviation_statistics *summary)
{
    *summary = (deviation_statistics){.point_count = count};
    for (size_t i = 0; i < count; i++) {
        summary->mean += distances[i] / (double)count;
        summary->rms += distances[i] * distances[i] / (double)count;
        summary->max = fabs(distances[i]) > summary->max ? fabs(distances[i]) : summary->max;
    }
    summary->rms = sqrt(summary->rms);
    if (!(summary->max > 0 && isfinite(summary->max)))
        return IPIA_OK;
    size_t *histogram = malloc(sizeof *histogram << SELECT_DIGIT_BITS);
    if (!histogram)
        return OUT_OF_MEMORY();
    summary->median = summary->max * select_magnitude_by_rank(distances, count, 1 / summary->max,
                                                              count / 2, histogram);
    summary->p95 = summary->max * select_magnitude_by_rank(distances, count, 1 / summary->max,
                                                           count * 19 / 20, histogram);
    free(histogram);
    return IPIA_OK;
}
