#include "host/algorithms/simplify/checkpoint.h"

#include "host/algorithms/spatial/bvh.h"
#include "kernels/common/simplify/constraints.h"

checkpoint save_checkpoint(device *dev, const collapse_args *mesh, uint32_t face_count,
                           size_t original_vertex_count)
{
    const size_t count = mesh->vertex_count;
    const vertex_attributes *attributes = &mesh->attributes;
    const rollback_args args = {
        .mesh = *mesh,
        .saved = {.points = DEVICE_ALLOCATE(dev, point, count),
                  .quadrics = DEVICE_ALLOCATE(dev, quadric, count),
                  .states = DEVICE_ALLOCATE(dev, vertex_state, count),
                  .budgets = DEVICE_ALLOCATE(dev, error_budget, count),
                  .faces = DEVICE_ALLOCATE(dev, triangle, face_count),
                  .next_corner = DEVICE_ALLOCATE(dev, uint32_t, 3 * (size_t)face_count),
                  .attributes =
                      {.colors =
                           attributes->colors ? DEVICE_ALLOCATE(dev, uint8_t, 3 * count) : nullptr,
                       .normals =
                           attributes->normals ? DEVICE_ALLOCATE(dev, float, 3 * count) : nullptr,
                       .confidence =
                           attributes->confidence ? DEVICE_ALLOCATE(dev, float, count) : nullptr}},
        .is_intersecting = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, original_vertex_count)};
    LAUNCH_ARGS(dev, copy_checkpoint_vertices, count, &args);
    LAUNCH_ARGS(dev, copy_checkpoint_faces, face_count, &args);
    return (checkpoint){args, face_count};
}

rollback_totals roll_back_intersections(device *dev, const checkpoint *saved)
{
    rollback_args args = saved->args;
    const uint32_t vertex_count = args.mesh.vertex_count;
    item_box *boxes = DEVICE_ALLOCATE(dev, item_box, saved->face_count);
    LAUNCH(dev, compute_live_face_boxes, saved->face_count, .mesh = args.mesh, .boxes = boxes);
    args.tree = build_bvh(dev, boxes, saved->face_count);
    args.is_dirty =
        DEVICE_ALLOCATE_ZEROS(dev, uint32_t, divide_round_up(vertex_count, args.mesh.block_size));
    args.totals = DEVICE_ALLOCATE_ZEROS(dev, rollback_totals, 1);
    args.restores = true;
    LAUNCH_ARGS(dev, find_intersections, saved->face_count, &args);
    LAUNCH_ARGS(dev, freeze_intersecting_vertices, vertex_count, &args);
    LAUNCH_ARGS(dev, copy_checkpoint_vertices, vertex_count, &args);
    LAUNCH_ARGS(dev, copy_checkpoint_faces, saved->face_count, &args);
    rollback_totals totals;
    device_download(dev, &totals, args.totals, sizeof totals);
    free_bvh(dev, &args.tree);
    DEVICE_FREE(dev, args.is_dirty, args.totals);
    return totals;
}

void free_checkpoint(device *dev, const checkpoint *saved)
{
    const collapse_args *copy = &saved->args.saved;
    DEVICE_FREE(dev, copy->points, copy->quadrics, copy->states, copy->budgets, copy->faces,
                copy->next_corner, copy->attributes.colors, copy->attributes.normals,
                copy->attributes.confidence, saved->args.is_intersecting);
}
