/* Quadric edge-collapse simplification, which preserves colors, handles and boundaries. Each round
 * repartitions the mesh into blocks, and then sweeps the blocks repeatedly. */
#include "host/algorithms/simplify/simplifier.h"

#include "host/algorithms/contour/surface.h"
#include "host/algorithms/simplify/checkpoint.h"
#include "host/algorithms/spatial/bvh.h"
#include "kernels/common/simplify/constraints.h"
#include "kernels/common/simplify/partition.h"

/* The fraction of the candidate vertices, cheapest first, that try a collapse in one sweep. A
 * larger fraction is faster, but follows the cost order less exactly. */
constexpr double EARLY_FRACTION = 0.6;
constexpr double LATE_FRACTION = 0.25;
constexpr double LATE_FACE_RATIO = 3.0; /* LATE_FRACTION applies below this multiple of max_faces */
constexpr double ROUND_END_FRACTION =
    0.3; /* a round ends when this fraction of its faces remains */
/* At the full max_error, a round that removes a smaller fraction is the last. */
constexpr double MIN_FINAL_REDUCTION = 0.01;
constexpr float INITIAL_ERROR_FRACTION = 0.25F; /* the first limit, over max_error */
/* The error limit doubles after a round that removes a smaller fraction. */
constexpr double MIN_STEP_REDUCTION = 0.3;
constexpr double STALL_FRACTION = 0.002; /* a round that removes a smaller fraction has stalled */
enum { BLOCK_RUNS = 16, MIN_BLOCK_SIZE = 256, MAX_STALLS = 2 };
constexpr int MAX_RETRIES = 6; /* per round, for the blocks that were rolled back */

typedef struct simplifier {
    device *dev;
    partition_args args;
    uint32_t face_count;
    size_t original_vertex_count;
    simplify_task *task;
    int depth;
    uint32_t round_count;
} simplifier;

static void free_collapse_arrays(device *dev, const collapse_args *mesh)
{
    DEVICE_FREE(dev, mesh->points, mesh->quadrics, mesh->states, mesh->budgets, mesh->faces);
}

static void free_vertex_attributes(device *dev, const vertex_attributes *attributes)
{
    DEVICE_FREE(dev, attributes->colors, attributes->normals, attributes->confidence,
                attributes->parents);
}

static sorted_points sort_vertices(simplifier *s)
{
    device *dev = s->dev;
    partition_args *args = &s->args;
    const uint32_t count = args->source.vertex_count;
    for (uint32_t axis = 0; axis < 3; axis++)
        args->shift[axis] = hash_u64(3 * s->round_count + axis + 1) >> 2;
    args->keys = NULL;
    args->offsets = device_allocate_counts(dev, count);
    LAUNCH_ARGS(dev, compute_vertex_keys, count, args);
    const uint32_t remaining_count = device_scan(dev, args->offsets, count);
    args->keys = DEVICE_ALLOCATE(dev, point, remaining_count);
    LAUNCH_ARGS(dev, compute_vertex_keys, count, args);
    device_free(dev, args->offsets);
    return sort_quantized_points(dev, args->keys, NULL, remaining_count, s->depth);
}

/* Compacts the remaining vertices and faces, and partitions the vertices into new blocks along a
 * shifted Morton curve. */
static void repartition_mesh(simplifier *s, bool one_block)
{
    device *dev = s->dev;
    partition_args *args = &s->args;
    collapse_args *target = &args->target;
    device_free(dev, args->source.next_corner);
    const sorted_points sorted = sort_vertices(s);
    *target = args->source;
    target->vertex_count = sorted.count;
    target->faces = NULL;
    target->block_size = BLOCK_RUNS * dev->backend.ops->search_run_length;
    while (target->block_size < MIN_BLOCK_SIZE || (one_block && target->block_size < sorted.count))
        target->block_size *= 2;
    target->points = DEVICE_ALLOCATE(dev, point, sorted.count);
    target->quadrics = DEVICE_ALLOCATE(dev, quadric, sorted.count);
    target->states = DEVICE_ALLOCATE(dev, vertex_state, sorted.count);
    target->budgets = DEVICE_ALLOCATE(dev, error_budget, sorted.count);
    args->keys = sorted.points;
    args->new_indices = DEVICE_ALLOCATE(dev, uint32_t, args->source.vertex_count);
    LAUNCH_ARGS(dev, reorder_vertices, sorted.count, args);
    device_free(dev, sorted.points);

    const uint32_t old_face_count = s->face_count;
    args->offsets = device_allocate_counts(dev, old_face_count);
    LAUNCH_ARGS(dev, compact_faces, old_face_count, args);
    s->face_count = device_scan(dev, args->offsets, old_face_count);
    target->faces = DEVICE_ALLOCATE(dev, triangle, s->face_count);
    LAUNCH_ARGS(dev, compact_faces, old_face_count, args);
    device_free(dev, args->offsets);
    device_free(dev, args->new_indices);
    free_collapse_arrays(dev, &args->source);

    target->next_corner = DEVICE_ALLOCATE(dev, uint32_t, 3 * (size_t)s->face_count);
    LAUNCH_ARGS(dev, build_corner_lists, s->face_count, target);
    if (s->round_count++ == 0)
        LAUNCH_ARGS(dev, init_quadrics, sorted.count, target);
    args->source = *target;
}

/* Limits the error at thin walls. The first round skips this, since no wall is thinner than its
 * edges are long. */
static void preserve_thin_walls(simplifier *s)
{
    device *dev = s->dev;
    const collapse_args *mesh = &s->args.source;
    if (!s->task->preserves_walls || s->round_count <= 1 || mesh->is_forced)
        return;
    measure_thin_walls_args args = {.mesh = *mesh,
                                    .boxes = DEVICE_ALLOCATE(dev, item_box, s->face_count)};
    LAUNCH_ARGS(dev, compute_live_face_boxes, s->face_count, &args);
    args.tree = build_bvh(dev, args.boxes, s->face_count);
    args.inverse_thickness = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, mesh->vertex_count);
    LAUNCH_ARGS(dev, measure_thin_walls, mesh->vertex_count, &args);
    LAUNCH_ARGS(dev, limit_wall_errors, mesh->vertex_count, &args);
    device_free(dev, args.inverse_thickness);
    free_bvh(dev, &args.tree);
}

static void drop_small_components(simplifier *s)
{
    device *dev = s->dev;
    const collapse_args *mesh = &s->args.source;
    const label_components_args components = {
        .triangles = mesh->faces, .labels = DEVICE_ALLOCATE(dev, uint32_t, mesh->vertex_count)};
    label_components(dev, &components, mesh->vertex_count, s->face_count);
    uint32_t totals[2];
    const count_component_faces_args args = {
        .mesh = *mesh,
        .labels = components.labels,
        .sizes = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, mesh->vertex_count),
        .min_faces = s->task->min_component_faces,
        .totals = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 2)};
    LAUNCH_ARGS(dev, count_component_faces, s->face_count, &args);
    LAUNCH_ARGS(dev, drop_component_faces, s->face_count, &args);
    LAUNCH_ARGS(dev, drop_component_vertices, mesh->vertex_count, &args);
    device_download(dev, totals, args.totals, sizeof totals);
    s->task->dropped_components = totals[1];
    device_free(dev, components.labels);
    device_free(dev, args.sizes);
    device_free(dev, args.totals);
}

/* Sweeps the blocks until repartitioning is due, and returns how many of their `face_count` faces
 * remain. */
static size_t sweep_blocks(const simplifier *s, size_t face_count, size_t max_faces)
{
    device *dev = s->dev;
    collapse_args args = s->args.source;
    uint32_t totals[COST_BINS + 1];
    size_t remaining_faces = face_count;
    const double stride = get_histogram_stride(args.vertex_count);
    for (kernel_call call = BIND_KERNEL(compute_edge_costs, &args);;
         call = BIND_KERNEL(collapse_edges, &args)) {
        device_fill(dev, args.totals, 0, sizeof totals);
        device_launch(dev, call, divide_round_up(args.vertex_count, args.block_size));
        device_download(dev, totals, args.totals, sizeof totals);
        remaining_faces -= totals[COST_BINS];
        double candidate_count = 0;
        for (int bin = 0; bin < COST_BINS; bin++)
            candidate_count += stride * totals[bin];
        /* With few candidates left, further sweeps would leave the block boundaries too dense. */
        if (remaining_faces <= max_faces || candidate_count == 0 ||
            (double)remaining_faces < ROUND_END_FRACTION * (double)face_count ||
            (candidate_count < (double)remaining_faces / 5 && call.id == KERNEL_collapse_edges &&
             args.block_size < args.vertex_count))
            return remaining_faces;
        const double requested_count =
            fmin(((double)remaining_faces > LATE_FACE_RATIO * (double)max_faces ? EARLY_FRACTION
                                                                                : LATE_FRACTION) *
                     candidate_count,
                 (double)(remaining_faces - max_faces + 1) / 2);
        double selected_count = stride * totals[0];
        for (args.last_bin = 0;
             args.last_bin + 1 < COST_BINS &&
             (selected_count == 0 ||
              selected_count + stride * totals[args.last_bin + 1] <= requested_count);)
            selected_count += stride * totals[++args.last_bin];
        args.acceptance =
            (uint32_t)(fmin(requested_count / selected_count, 1) * ACCEPTANCE_SCALE) + 1;
        args.seed++;
    }
}

/* Runs one round, and returns the remaining face count. On a solid, it leaves no new intersection.
 */
static size_t run_round(const simplifier *s)
{
    const size_t max_faces = s->task->max_faces;
    if (!s->task->is_solid)
        return sweep_blocks(s, s->face_count, max_faces);
    const checkpoint saved =
        save_checkpoint(s->dev, &s->args.source, s->face_count, s->original_vertex_count);
    size_t face_count = sweep_blocks(s, s->face_count, max_faces);
    for (int retry = 0;; retry++) {
        const rollback_totals totals = roll_back_intersections(s->dev, &saved);
        if (totals.restored_count == 0)
            break;
        const size_t clean_count = face_count + totals.revived_count - totals.restored_count;
        const size_t max_restored = max_faces > clean_count ? max_faces - clean_count : 0;
        face_count = clean_count + (retry < MAX_RETRIES
                                        ? sweep_blocks(s, totals.restored_count, max_restored)
                                        : totals.restored_count);
    }
    free_checkpoint(s->dev, &saved);
    return face_count;
}

/* A vertex's error propagates to the vertices that it merges with. So the error limit is raised in
 * steps, and flat regions are simplified before the errors at their edges can propagate into them.
 */
static ipia_status collapse_within_error(job *current_job, simplifier *s)
{
    const float max_error = s->args.source.max_error;
    for (float error_fraction = INITIAL_ERROR_FRACTION;;) {
        s->args.source.max_error = error_fraction * max_error;
        repartition_mesh(s, false);
        preserve_thin_walls(s);
        const double reduction = 1 - (double)run_round(s) / s->face_count;
        TRY(job_poll_status(current_job));
        if (error_fraction == 1 && !(reduction > MIN_FINAL_REDUCTION))
            break;
        if (!(reduction > MIN_STEP_REDUCTION))
            error_fraction = fminf(2 * error_fraction, 1);
    }
    repartition_mesh(s, false);
    return s->dev->status;
}

/* Runs rounds until max_faces is reached or the rounds stall. After MAX_STALLS stalled rounds it
 * uses a single block, and after one more it forces collapses if may_force is set. */
static ipia_status collapse_to_face_count(job *current_job, simplifier *s)
{
    int stall_count = 0;
    for (size_t face_count = s->face_count;
         face_count > s->task->max_faces && stall_count <= MAX_STALLS + s->task->may_force;) {
        const size_t previous_count = face_count;
        s->task->was_forced = s->args.source.is_forced = stall_count > MAX_STALLS;
        repartition_mesh(s, stall_count >= MAX_STALLS);
        preserve_thin_walls(s);
        face_count = run_round(s);
        TRY(job_poll_status(current_job));
        stall_count += (double)(previous_count - face_count) <=
                       (stall_count < MAX_STALLS ? STALL_FRACTION * (double)previous_count : 0);
    }
    repartition_mesh(s, false);
    return s->dev->status;
}

static void *upload_optional_array(device *dev, const void *host, size_t bytes)
{
    return host ? device_upload_copy(dev, host, bytes) : NULL;
}

static void upload_mesh(simplifier *s, const ipia_mesh *mesh, const uint32_t *pinned,
                        size_t pinned_count)
{
    device *dev = s->dev;
    partition_args *args = &s->args;
    const size_t count = mesh->vertex_count;
    double min[3], max[3];
    compute_mesh_bounds(mesh, min, max);
    const double side = args->frame.side = 4 * (get_max_extent(min, max) + s->task->cell_size);
    for (int axis = 0; axis < 3; axis++)
        args->frame.origin[axis] = min[axis] - side / 4;
    for (s->depth = 1; s->depth < MAX_DEPTH && side / (1 << s->depth) > 4 * s->task->cell_size;)
        s->depth++;
    args->positions = device_map_input(dev, mesh->vertices, 3 * count * sizeof(double));
    args->source = (collapse_args){
        .points = DEVICE_ALLOCATE(dev, point, count),
        .quadrics = NULL,
        .states = DEVICE_ALLOCATE(dev, vertex_state, count),
        .budgets = DEVICE_ALLOCATE(dev, error_budget, count),
        .faces = device_upload_copy(dev, mesh->faces, mesh->face_count * sizeof(triangle)),
        .attributes = {.colors = upload_optional_array(dev, mesh->colors, 3 * count),
                       .normals =
                           upload_optional_array(dev, mesh->normals, 3 * count * sizeof(float)),
                       .confidence =
                           upload_optional_array(dev, mesh->confidence, count * sizeof(float)),
                       .parents = DEVICE_ALLOCATE(dev, uint32_t, count)},
        .vertex_count = (uint32_t)count,
        .cells_per_unit = (float)(side * 0x1p-32 / s->task->cell_size),
        .max_error = (float)fmin(s->task->max_error / s->task->cell_size, INFINITE_COST),
        .totals = DEVICE_ALLOCATE(dev, uint32_t, COST_BINS + 1)};
    LAUNCH_ARGS(dev, import_mesh_vertices, count, args);
    args->pinned = device_map_input(dev, pinned, pinned_count * sizeof *pinned);
    LAUNCH_ARGS(dev, pin_vertices, pinned_count, args);
}

static ipia_status download_mesh(simplifier *s, ipia_mesh *mesh, uint32_t *pinned,
                                 size_t pinned_count)
{
    device *dev = s->dev;
    partition_args *args = &s->args;
    const size_t count = args->source.vertex_count, original_count = mesh->vertex_count;
    args->output_indices = DEVICE_ALLOCATE(dev, uint32_t, original_count);
    args->max_deviation = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, 1);
    args->out_positions = DEVICE_ALLOCATE(dev, double, 3 * count);
    args->out_attributes = (vertex_attributes){
        .colors = DEVICE_ALLOCATE(dev, uint8_t, mesh->colors ? 3 * count : 0),
        .normals = DEVICE_ALLOCATE(dev, float, mesh->normals ? 3 * count : 0),
        .confidence = DEVICE_ALLOCATE(dev, float, mesh->confidence ? count : 0)};
    LAUNCH_ARGS(dev, export_mesh_vertices, count, args);
    LAUNCH_ARGS(dev, measure_deviation, original_count, args);
    float max_square = 0;
    device_download(dev, &max_square, args->max_deviation, sizeof max_square);
    mesh->report.max_deviation = fmin(sqrtf(max_square) * s->task->cell_size, s->task->max_error);
    TRY(dev->status);
    if (pinned_count) { /* mesh->vertices is large enough, and free to be a scratch buffer */
        device_download(dev, mesh->vertices, args->output_indices,
                        original_count * sizeof(uint32_t));
        for (size_t k = 0; k < pinned_count; k++)
            memcpy(&pinned[k], (const char *)mesh->vertices + pinned[k] * sizeof *pinned,
                   sizeof *pinned);
    }
    mesh->vertex_count = count;
    mesh->face_count = s->face_count;
    device_download(dev, mesh->vertices, args->out_positions, 3 * count * sizeof(double));
    device_download(dev, mesh->faces, args->source.faces, s->face_count * sizeof(triangle));
    if (mesh->colors)
        device_download(dev, mesh->colors, args->out_attributes.colors, 3 * count);
    if (mesh->normals)
        device_download(dev, mesh->normals, args->out_attributes.normals,
                        3 * count * sizeof(float));
    if (mesh->confidence)
        device_download(dev, mesh->confidence, args->out_attributes.confidence,
                        count * sizeof(float));
    return dev->status;
}

ipia_status simplify_mesh(job *current_job, const submesh *current_submesh, simplify_task *task)
{
    ipia_mesh *mesh = current_submesh->mesh;
    task->remaining_faces = mesh->face_count;
    if (mesh->face_count <= task->max_faces)
        return IPIA_OK;
    if (mesh->face_count > UINT32_MAX / 3)
        return FAIL(IPIA_ERROR_LIMIT, "%zu faces are too many to simplify at once",
                    mesh->face_count);
    TRY(job_begin_stage(current_job, STAGE_SIMPLIFY, 0.9));
    simplifier s = {.dev = current_job->dev,
                    .face_count = (uint32_t)mesh->face_count,
                    .original_vertex_count = mesh->vertex_count,
                    .task = task};
    upload_mesh(&s, mesh, current_submesh->seam_vertices, current_submesh->seam_count);
    if (task->min_component_faces)
        drop_small_components(&s);
    TRY(task->max_error < INFINITY ? collapse_within_error(current_job, &s)
                                   : collapse_to_face_count(current_job, &s));
    task->remaining_faces = s.face_count;
    if (task->is_strict && s.face_count > task->max_faces) {
        const collapse_args *remaining = &s.args.source;
        free_collapse_arrays(current_job->dev, remaining);
        device_free(current_job->dev, remaining->next_corner);
        free_vertex_attributes(current_job->dev, &remaining->attributes);
        device_free(current_job->dev, s.args.positions);
        return current_job->dev->status;
    }
    return download_mesh(&s, mesh, current_submesh->seam_vertices, current_submesh->seam_count);
}
