/* Mesh extraction: from a fitted field to a mesh in host memory. */
#include "host/algorithms/contour/surface.h"
#include "host/algorithms/fit/parameters.h"
#include "host/algorithms/measure/area_volume.h"
#include "host/device/mesh_arrays.h"

#include <assert.h>

ipia_status trim_surface(device *dev, const isosurface *untrimmed, const vertex_selection *selected,
                         const vertex_support *support, ipia_mesh *mesh, trimmed_surface *result)
{
    const uint32_t triangle_count = untrimmed->triangle_count;
    const uint32_t kept_count = device_scan(dev, selected->is_kept, untrimmed->vertex_count);
    trim_args args = {.triangles = untrimmed->triangles,
                      .vertex_count = untrimmed->vertex_count,
                      .vertex_offsets = selected->is_kept,
                      .support = support->support,
                      .threshold = support->parameters.threshold,
                      .seam_count = selected->seam_count,
                      .octree = untrimmed->octree,
                      .cell_vertices = untrimmed->vertices,
                      .positions = untrimmed->positions};
    args.triangle_offsets = device_allocate_counts(dev, triangle_count);
    args.cut_offsets = support->support ? device_allocate_counts(dev, triangle_count) : NULL;
    LAUNCH_ARGS(dev, count_trimmed_mesh, triangle_count, &args);
    const uint32_t cut_count =
        args.cut_offsets ? device_scan(dev, args.cut_offsets, triangle_count) : 0;
    mesh->face_count = device_scan(dev, args.triangle_offsets, triangle_count);
    mesh->vertex_count = (size_t)kept_count + cut_count;
    TRY(dev->status);
    assert(mesh->face_count <= (size_t)triangle_count + cut_count && "a cut adds at most one face");
    assert((support->support || cut_count == 0) && "only a surface with support values is cut");

    args.vertices = DEVICE_ALLOCATE(dev, vertex_blend, mesh->vertex_count);
    LAUNCH_ARGS(dev, emit_kept_vertices, untrimmed->vertex_count, &args);
    if (cut_count > 0) {
        args.first_cut = DEVICE_ALLOCATE(dev, uint32_t, untrimmed->vertex_count);
        args.next_cut = DEVICE_ALLOCATE(dev, uint32_t, cut_count);
        device_fill(dev, args.first_cut, 0xFF, untrimmed->vertex_count * sizeof(uint32_t));
        LAUNCH_ARGS(dev, emit_cut_vertices, triangle_count, &args);
    }
    const size_t bytes = mesh->face_count * sizeof(triangle);
    pool_release_pages(&dev->pool, bytes);
    void *faces = nullptr;
    TRY(allocate_mesh_array(dev, mesh, IPIA_MESH_FACES, &faces));
    args.trimmed = faces;
    LAUNCH_ARGS(dev, emit_trimmed_triangles, triangle_count, &args);
    fetch_mesh_array(dev, mesh, IPIA_MESH_FACES, faces);
    DEVICE_FREE(dev, args.triangle_offsets, args.cut_offsets, args.first_cut, args.next_cut);
    /* Also frees memory for the attribute arrays, each of which is rounded up to whole pages. */
    pool_release_pages(&dev->pool, bytes + mesh->vertex_count * sizeof(double[6]));
    *result = (trimmed_surface){args.vertices, args.trimmed, cut_count};
    return dev->status;
}

/* Fills one array of `mesh` with a vertex kernel. The device copy stays in args->out until the next
 * call. */
static ipia_status compute_attribute(device *dev, kernel_call call, vertex_args *args,
                                     ipia_mesh *mesh, int array)
{
    device_free(dev, args->out);
    TRY(allocate_mesh_array(dev, mesh, array, &args->out));
    device_launch(dev, call, mesh->vertex_count);
    fetch_mesh_array(dev, mesh, array, args->out);
    return dev->status;
}

ipia_status compute_mesh_attributes(device *dev, const ipia_field *field,
                                    const supported_surface *surface,
                                    const trimmed_surface *trimmed, ipia_mesh *mesh)
{
    vertex_args *args = &(vertex_args){.octree = surface->untrimmed.octree,
                                       .frame = field->input.domain.frame,
                                       .vertices = surface->untrimmed.vertices,
                                       .blends = trimmed->blends,
                                       .values = surface->support.confidence,
                                       .bound = field->input.bound};
    TRY(compute_attribute(dev, BIND_KERNEL(compute_vertex_positions, args), args, mesh,
                          IPIA_MESH_VERTICES));
    if (trimmed->faces)
        measure_device_mesh(dev, args->out, trimmed->faces, &args->frame, mesh);
    if (field->input.has_colors) {
        for (int depth = FIRST_DEPTH; depth <= field->input.domain.depth; depth++)
            args->colors[depth] = field->channels[depth].colors;
        TRY(compute_attribute(dev, BIND_KERNEL(compute_vertex_colors, args), args, mesh,
                              IPIA_MESH_COLORS));
    }
    if (field->attributes & IPIA_VERTEX_CONFIDENCE && args->values) {
        /* The scale saturates the small variations of fully covered surface at 1. A density is not
         * scaled. */
        args->scale = field->attributes & IPIA_VERTEX_DENSITY ? 0 : 1.25F;
        TRY(compute_attribute(dev, BIND_KERNEL(compute_vertex_confidence, args), args, mesh,
                              IPIA_MESH_CONFIDENCE));
    }
    if (field->attributes & IPIA_VERTEX_NORMALS) {
        args->scale = field->sign;
        args->values = surface->normals ? *surface->normals : NULL;
        args->source = get_field_levels(field);
        TRY(compute_attribute(dev, BIND_KERNEL(compute_vertex_normals, args), args, mesh,
                              IPIA_MESH_NORMALS));
    }
    device_free(dev, args->out);
    return dev->status;
}

isosurface contour_field(device *dev, const ipia_field *field)
{
    const fit_input *input = &field->input;
    const octree tree =
        build_octree(field->levels, &input->samples, field->min_leaf_depth, input->domain.depth);
    float *values = DEVICE_ALLOCATE(dev, float, (size_t)tree.brick_count *BRICK_SIZE);
    for (int depth = field->min_leaf_depth; values && depth <= tree.finest_depth; depth++) {
        const grid_level *level = &field->levels[depth];
        const float filter_weight =
            field->method == IPIA_METHOD_PAPER
                ? EXACT_CORNER_WEIGHT
                : get_corner_filter_weight(&input->statistics,
                                           input->domain.frame.side / (1 << depth));
        float *level_values = values + (size_t)tree.levels[depth].first_brick * BRICK_SIZE;
        sample_corners(dev, &level->grid, level->coefficients, filter_weight, field->sign,
                       level_values);
        apply_bound_to_corners_args bound_args = {
            .grid = level->grid, .bound = input->bound, .corners = level_values};
        bound_args.bound.inside_sign *= field->sign;
        if (input->bound.count)
            LAUNCH_ARGS(dev, apply_bound_to_corners, level->grid.count, &bound_args);
    }
    return march_cubes(dev, &tree, values);
}

ipia_status report_mesh_counts(run_report *report, size_t vertex_count, size_t face_count,
                               size_t component_count, size_t cut_count)
{
    const size_t edge_count =
        (3 * face_count + cut_count) / 2; /* each cut adds one boundary edge */
    report->vertex_count = vertex_count;
    report->face_count = face_count;
    report->component_count = component_count;
    report->is_open = cut_count > 0;
    report->loop_count = 2 * component_count + edge_count - vertex_count - face_count;
    if (face_count == 0)
        return FAIL(IPIA_ERROR_DATA,
                    "no surface passes through the points at a cell size of %.3g: they may be too "
                    "few, or their normals may be inconsistent",
                    report->cell_size);
    return IPIA_OK;
}
