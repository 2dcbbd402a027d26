/* Vertex relocation, which sharpens creases and widens slivers. It changes no connectivity. */
#include "host/algorithms/contour/surface.h"
#include "kernels/common/contour/relocate_vertices.h"

enum { RELOCATION_STEPS = 2, UNDO_ROUNDS = 5 };
/* The finest levels that get a sample index: an object's creases are refined as far as its points
 * allow. */
enum { CREASE_LEVELS = 2 };

/* Launches detect_creases twice: first to seed creases, and then to propagate them. */
static void find_crease_planes(device *dev, const ipia_field *field,
                               const relocation_args *relocation, uint32_t vertex_count)
{
    const fit_input *input = &field->input;
    detect_creases_args args = {
        .octree = relocation->octree,
        .pyramid = input->samples,
        .noise = input->noise,
        .default_noise = (float)(input->statistics.noise / input->domain.frame.side * 0x1p32),
        .points = relocation->points,
        .triangles = relocation->triangles,
        .offsets = relocation->offsets,
        .support = relocation->support,
        .field = get_field_levels(field),
        .planes = relocation->planes,
        .has_plane = relocation->has_plane,
        .is_movable = relocation->movable_offsets,
        .is_seeded = device_allocate_zeros(dev, vertex_count * sizeof(uint32_t) +
                                                    relocation->octree.brick_count),
        .threshold = relocation->threshold,
        .measured_only = !field->surface.is_trimmed};
    args.is_done = args.is_seeded ? (uint8_t *)(args.is_seeded + vertex_count) : NULL;
    const int finest = relocation->octree.finest_depth;
    for (int depth = finest; depth > finest - CREASE_LEVELS && depth >= FIRST_DEPTH; depth--) {
        sample_level *level = &args.pyramid.levels[depth];
        if (level->samples && !level->table)
            count_and_index_level(dev, level, depth);
    }
    LAUNCH_ARGS(dev, detect_creases, relocation->octree.brick_count, &args);
    args.is_propagating = true;
    LAUNCH_ARGS(dev, detect_creases, relocation->octree.brick_count, &args);
    device_free(dev, args.is_seeded);

    for (int depth = FIRST_DEPTH; depth <= finest; depth++)
        if (!input->samples.levels[depth].table)
            free_sample_index(dev, &args.pyramid.levels[depth]);
}

void relocate_vertices(device *dev, const ipia_field *field, supported_surface *surface)
{
    isosurface *untrimmed = &surface->untrimmed;
    const uint32_t vertex_count = untrimmed->vertex_count, face_count = untrimmed->triangle_count;
    relocation_args args = {.octree = untrimmed->octree,
                            .vertices = untrimmed->vertices,
                            .offsets = untrimmed->offsets,
                            .triangles = untrimmed->triangles,
                            .support = surface->support.support,
                            .planes = DEVICE_ALLOCATE(dev, face_plane, face_count),
                            .has_plane = DEVICE_ALLOCATE_ZEROS(dev, uint8_t, face_count),
                            .points = DEVICE_ALLOCATE(dev, point, vertex_count),
                            .movable_offsets = device_allocate_counts(dev, vertex_count),
                            .relocated = DEVICE_ALLOCATE(dev, cell_vertex, vertex_count),
                            .field = get_field_levels(field),
                            .bound = field->input.bound,
                            .threshold = surface->support.parameters.threshold};
    if (field->has_sharp_edges && field->attributes & IPIA_VERTEX_NORMALS)
        surface->normals = args.normals =
            device_allocate_zeros(dev, vertex_count * sizeof *args.normals);
    LAUNCH_ARGS(dev, init_relocation, untrimmed->octree.brick_count, &args);
    if (field->has_sharp_edges)
        find_crease_planes(dev, field, &args, vertex_count);
    LAUNCH_ARGS(dev, flag_sliver_vertices, face_count, &args);
    const uint32_t movable_count = device_scan(dev, args.movable_offsets, vertex_count);
    args.movable_vertices = DEVICE_ALLOCATE(dev, uint32_t, movable_count);
    args.star_sizes = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2 * (size_t)movable_count);
    args.stars = device_allocate(dev, movable_count * sizeof *args.stars);
    LAUNCH_ARGS(dev, build_vertex_stars, face_count, &args);
    args.pending_rounds = args.star_sizes ? args.star_sizes + movable_count : NULL;
    point *const position_buffers[2] = {DEVICE_ALLOCATE(dev, point, movable_count),
                                        DEVICE_ALLOCATE(dev, point, movable_count)};
    for (uint32_t step = 0; step < RELOCATION_STEPS + UNDO_ROUNDS; step++) {
        args.next = position_buffers[step % 2];
        args.round = step - RELOCATION_STEPS;
        device_launch(dev,
                      step < RELOCATION_STEPS ? BIND_KERNEL(relocate_movable_vertices, &args)
                                              : BIND_KERNEL(undo_folds, &args),
                      movable_count);
        args.current = args.next;
    }
    LAUNCH_ARGS(dev, apply_displacements, movable_count, &args);
    DEVICE_FREE(dev, args.planes, args.points, position_buffers[0], position_buffers[1],
                args.has_plane, args.movable_offsets, args.movable_vertices, args.star_sizes,
                args.stars);
    surface->original_vertices = untrimmed->vertices;
    untrimmed->vertices = args.relocated;
}
