#include "host/cli/trace.h"

#include "host/pipeline/memory_store.h"

#include <stdlib.h>

enum { TORUS_POINT_COUNT = 6000, TORUS_RESOLUTION = 40 };
constexpr double TORUS_MINOR_RADIUS = 0.4; /* the torus's major radius is 1 */

typedef struct trace_state {
    backend_trace *result;
    job job;
    ipia_cloud *cloud;
    bool is_out_of_memory;
} trace_state;

/* Generates a colored torus with a quarter missing, so that trimming is exercised too. */
static ipia_status generate_torus_cloud(ipia_cloud **cloud)
{
    TRY(cloud_allocate(TORUS_POINT_COUNT,
                       (cloud_layout){.is_double = false, .has_normals = true, .has_colors = true},
                       cloud));
    for (size_t i = 0; i < TORUS_POINT_COUNT; i++) {
        const double major_angle = 4.7 * (double)i / TORUS_POINT_COUNT,
                     minor_angle = 2.399963 * (double)i;
        const double normal[3] = {cos(major_angle) * cos(minor_angle),
                                  sin(major_angle) * cos(minor_angle), sin(minor_angle)};
        const double center[3] = {cos(major_angle), sin(major_angle), 0};
        for (size_t k = 0; k < 3; k++) {
            cloud_set_coordinate(*cloud, 3 * i + k, center[k] + TORUS_MINOR_RADIUS * normal[k]);
            (*cloud)->normals[3 * i + k] = (float)normal[k];
            (*cloud)->colors[3 * i + k] = (uint8_t)(128 + 100 * normal[k]);
        }
    }
    cloud_finalize(*cloud);
    return IPIA_OK;
}

static double *add_stage(trace_state *state, const char *name, double tolerance, size_t count)
{
    double *values = calloc(count + 1, sizeof *values);
    state->result->stages[state->result->stage_count++] =
        (stage_values){.name = name, .tolerance = tolerance, .values = values, .count = count};
    state->is_out_of_memory |= !values;
    return values;
}

/* Downloads `word_count` 32-bit words and records them as a stage: as integers if `tolerance` is 0,
 * and otherwise as floats. Word i is recorded only if bit i % `stride` of `word_mask` is set. */
static void record_device_words(trace_state *state, const char *name, double tolerance,
                                const void *device_words, size_t word_count, size_t stride,
                                unsigned word_mask)
{
    double *values = add_stage(state, name, tolerance, word_count);
    uint32_t *host_words = calloc(word_count + 1, sizeof *host_words);
    state->is_out_of_memory |= !host_words;
    if (host_words)
        device_download(state->job.dev, host_words, device_words, word_count * sizeof *host_words);
    for (size_t i = 0; values && host_words && i < word_count; i++)
        if ((word_mask >> (i % stride)) & 1)
            values[i] =
                tolerance > 0 ? (double)bits_to_float(host_words[i]) : (double)host_words[i];
    free(host_words);
}

/* Returns a device array of pseudo-random values in (-1, 1), which are the same on every back end.
 */
static float *create_random_vector(trace_state *state, size_t count)
{
    float *host_values = malloc((count + 1) * sizeof *host_values),
          *device_values = DEVICE_ALLOCATE(state->job.dev, float, count);
    state->is_out_of_memory |= !host_values;
    for (size_t i = 0; host_values && i < count; i++)
        host_values[i] = (float)(((i * i + 7 * i) * 2654435761U >> 11) & 1023) / 512 - 0.999F;
    if (host_values)
        device_upload(state->job.dev, device_values, host_values, count * sizeof *host_values);
    free(host_values);
    return device_values;
}

/* Records the products of the collocation matrix B and of its transpose with a vector. */
static void trace_operator(trace_state *state, const grid *g, sample_level level, const float *x)
{
    device *dev = state->job.dev;
    collocation matrix = {.grid = *g,
                          .samples = level.samples,
                          .sample_count = level.count,
                          .rows_per_sample = 4,
                          .kind = state->job.options->operator_kind,
                          .backend_data = NULL};
    const size_t matrix_row_count = 4 * (size_t)level.count,
                 column_count = get_active_column_count(g);
    float *product = DEVICE_ALLOCATE(dev, float, matrix_row_count),
          *transposed_product = create_random_vector(state, column_count);
    device_build_operator(dev, &matrix);
    device_multiply(dev, &matrix, x, product);
    record_device_words(state, "B", 1e-5, product, matrix_row_count, 1, 1);
    device_add_transposed(dev, &matrix, product, transposed_product);
    record_device_words(state, "B transposed", 1e-5, transposed_product, column_count, 1, 1);
    device_free_operator(dev, &matrix);
}

/* Records the outputs of individual kernels. The input of each stage is identical on all back ends.
 */
static ipia_status trace_kernels(trace_state *state)
{
    device *dev = state->job.dev;
    job_begin(&state->job, state, STAGE_PREPARE);
    ipia_field field = {.input.has_colors = true};
    memory_store store = create_memory_store(&state->job, state->cloud, &field);
    const ipia_status status = estimate_scan_statistics(&store.base);
    free_memory_store(&store);
    TRY(status);
    const sorted_points sorted = store.sorted;
    double *statistics = add_stage(state, "survey", 1e-3, 2);
    if (statistics) {
        statistics[0] = field.input.statistics.spacing;
        statistics[1] = field.input.statistics.noise;
    }
    record_device_words(state, "sort", 0, sorted.colors, sorted.count, 1, 1);
    const sample_level finest_samples = merge_sorted_points(dev, &sorted, sorted.depth, INFINITY);
    record_device_words(state, "samples", 1e-5, finest_samples.samples,
                        8 * (size_t)finest_samples.count, 8, 0x78);

    grid_level levels[MAX_DEPTH + 1] = {[ROOT_DEPTH] = create_root_level(dev, false, 1)};
    pyramid samples = {.finest_depth = sorted.depth};
    for (int depth = FIRST_DEPTH; depth <= sorted.depth; depth++) {
        grid_level *coarser = &levels[depth - 1];
        samples.levels[depth] = finest_samples;
        TRY(refine_level(dev, coarser, create_child_masks(dev, coarser, &finest_samples, NULL),
                         false, &levels[depth]));
    }
    const grid *coarse = &levels[sorted.depth - 1].grid, *g = &levels[sorted.depth].grid;
    record_device_words(state, "bricks", 0, g->stencils, 8 * (size_t)g->count, 1, 1);
    const float *fine_coefficients = subdivide_values(
        dev, coarse, g, create_random_vector(state, get_coefficient_count(coarse)), 1);
    record_device_words(state, "subdivision", 1e-5, fine_coefficients, get_coefficient_count(g), 1,
                        1);
    const float *x = create_random_vector(state, get_coefficient_count(g));
    trace_operator(state, g, finest_samples, x);
    const octree cells = build_octree(levels, &samples, sorted.depth, sorted.depth);
    const isosurface mesh = march_cubes(dev, &cells, x);
    record_device_words(state, "cubes", 0, mesh.triangles, 3 * (size_t)mesh.triangle_count, 1, 1);
    record_device_words(state, "parts", 0,
                        select_components(dev, count_points_by_component(
                                                   dev, &mesh, &(vertex_support){.support = NULL}))
                            .is_kept,
                        mesh.vertex_count, 1, 1);
    return dev->status;
}

/* Computes the mean position, the mean color in [0, 1], and the logarithm of the face count. */
static void compute_mesh_statistics(const ipia_mesh *mesh, double statistics[7])
{
    const double weight = 1 / (double)mesh->vertex_count;
    for (size_t i = 0; i < 3 * mesh->vertex_count; i++) {
        statistics[i % 3] += weight * mesh->vertices[i];
        statistics[3 + i % 3] += weight * mesh->colors[i] / 255;
    }
    statistics[6] = log((double)mesh->face_count);
}

/* Returns the maximum distance of a vertex from the torus, in cells. */
static double compute_max_shape_error(const ipia_mesh *mesh)
{
    double max_error = 0;
    for (size_t i = 0; i < mesh->vertex_count; i++) {
        const double *position = &mesh->vertices[3 * i];
        const double distance =
            fabs(hypot(hypot(position[0], position[1]) - 1, position[2]) - TORUS_MINOR_RADIUS);
        max_error = isnan(distance) ? INFINITY : fmax(max_error, distance);
    }
    return max_error / mesh->report.cell_size;
}

/* Runs a complete fit, and records the function's values and gradients at the points, and the
 * mesh's statistics. */
static ipia_status trace_fit(trace_state *state, ipia_context *context, ipia_options options,
                             bool is_paper)
{
    double *values =
        add_stage(state, is_paper ? "paper solve" : "solve", 1e-3, 4 * (size_t)TORUS_POINT_COUNT);
    double *statistics = add_stage(state, is_paper ? "paper mesh" : "mesh", 1e-3, 7);
    double *points = malloc(3 * (size_t)TORUS_POINT_COUNT * sizeof *points);
    ipia_field *field = NULL;
    ipia_mesh *mesh = NULL;
    options.method = is_paper ? IPIA_METHOD_PAPER : IPIA_METHOD_MULTILEVEL;
    options.max_iterations = is_paper ? 20 : 4; /* a fixed count, independent of rounding */
    options.tolerance = 1e-9;
    ipia_status status = values && statistics && points
                             ? ipia_fit(context, state->cloud, &options, &field)
                             : OUT_OF_MEMORY();
    if (status == IPIA_OK) {
        ipia_cloud_copy_points(state->cloud, points);
        status = ipia_field_evaluate(field, points, TORUS_POINT_COUNT, values,
                                     values + TORUS_POINT_COUNT);
    }
    if (status == IPIA_OK)
        status = ipia_field_mesh(field, NULL, &mesh);
    if (status == IPIA_OK)
        compute_mesh_statistics(mesh, statistics);
    if (status == IPIA_OK && !is_paper)
        state->result->shape_error = compute_max_shape_error(mesh);
    ipia_mesh_free(mesh);
    ipia_field_free(field);
    free(points);
    return status;
}

ipia_status trace_stages(const backend_ops *ops, int device_index, int operator_kind,
                         backend_trace *result)
{
    *result = (backend_trace){0};
    ipia_options options = ipia_default_options();
    options.resolution = TORUS_RESOLUTION;
    options.surface = IPIA_SURFACE_OPEN;
    options.operator_kind = operator_kind;
    ipia_context *context = NULL;
    TRY(context_open(ops, device_index, &context));
    memcpy(result->processor, context->dev.backend.description, sizeof result->processor);
    run_report unused_report = {0};
    trace_state state = {
        .result = result,
        .job = {.dev = &context->dev, .options = &options, .report = &unused_report}};
    ipia_status status = generate_torus_cloud(&state.cloud);
    if (status == IPIA_OK)
        status = trace_kernels(&state);
    for (int is_paper = 0; is_paper < 2 && status == IPIA_OK; is_paper++)
        status = trace_fit(&state, context, options, is_paper);
    ipia_cloud_free(state.cloud);
    ipia_context_free(context);
    return status == IPIA_OK && state.is_out_of_memory ? OUT_OF_MEMORY() : status;
}

void free_trace(backend_trace *recorded)
{
    for (size_t s = 0; s < recorded->stage_count; s++)
        free(recorded->stages[s].values);
    *recorded = (backend_trace){0};
}

double compute_stage_difference(const stage_values *reference, const stage_values *actual)
{
    if (reference->count != actual->count)
        return INFINITY;
    double max_magnitude = 1e-300, max_difference = 0;
    for (size_t i = 0; i < reference->count; i++) {
        const double difference = fabs(reference->values[i] - actual->values[i]);
        max_magnitude = fmax(max_magnitude, fabs(reference->values[i]));
        max_difference = isnan(difference) ? INFINITY : fmax(max_difference, difference);
    }
    return max_difference / max_magnitude;
}
