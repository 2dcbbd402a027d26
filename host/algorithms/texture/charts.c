#include "host/algorithms/texture/charts.h"

#include "host/algorithms/texture/footprint.h"

#include <stdlib.h>

/* The minimum cosine between a face's normal and its chart's. A lower value gives fewer charts, but
 * more distortion at their boundaries. */
constexpr float MIN_CHART_COSINE = 0.4F;

enum {
    CHART_ROTATION_COUNT = 6, /* the rotations tried to find the smallest bounding rectangle */
    /* The bisection steps that find the largest scale at which the charts fit. */
    SCALE_STEPS = 14
};

/* The faces incident to each vertex, in compressed sparse row form. */
typedef struct vertex_face_lists {
    uint32_t *starts, *faces;
} vertex_face_lists;

static void build_vertex_face_lists(const ipia_mesh *mesh, const vertex_face_lists *adjacency)
{
    for (size_t k = 0; k < 3 * mesh->face_count; k++)
        adjacency->starts[mesh->faces[k] + 2]++;
    for (size_t v = 0; v < mesh->vertex_count; v++)
        adjacency->starts[v + 2] += adjacency->starts[v + 1];
    for (size_t k = 0; k < 3 * mesh->face_count; k++)
        adjacency->faces[adjacency->starts[mesh->faces[k] + 1]++] = (uint32_t)(k / 3);
}

/* Returns the other face on the edge that starts at corner k of `face`, or NO_INDEX. */
static uint32_t find_adjacent_face(const ipia_mesh *mesh, const vertex_face_lists *adjacency,
                                   size_t face, size_t k)
{
    const uint32_t from = mesh->faces[3 * face + k], to = mesh->faces[3 * face + (k + 1) % 3];
    for (uint32_t n = adjacency->starts[from]; n < adjacency->starts[from + 1]; n++) {
        const uint32_t *other = mesh->faces + 3 * (size_t)adjacency->faces[n];
        if (adjacency->faces[n] != face && (other[0] == to || other[1] == to || other[2] == to))
            return adjacency->faces[n];
    }
    return NO_INDEX;
}

/* Chooses the chart's axes in the plane of `normal` that give the smallest bounding rectangle. */
static void fit_chart_rectangle(const ipia_mesh *mesh, const atlas *layout, const float normal[3],
                                chart *current)
{
    float basis_u[3], basis_v[3], min_area = INFINITY;
    compute_any_tangent(normal, basis_u);
    /* `basis_v` points down in the image, so that the chart is not mirrored. */
    cross(basis_u, normal, basis_v);
    for (int rotation = 0; rotation < CHART_ROTATION_COUNT; rotation++) {
        const float angle = (float)M_PI_2 * (float)rotation / CHART_ROTATION_COUNT;
        chart candidate = *current;
        for (int axis = 0; axis < 3; axis++) {
            candidate.axes[0][axis] = cosf(angle) * basis_u[axis] + sinf(angle) * basis_v[axis];
            candidate.axes[1][axis] = cosf(angle) * basis_v[axis] - sinf(angle) * basis_u[axis];
        }
        for (int k = 0; k < 2; k++) {
            float low = INFINITY, high = -INFINITY;
            for (size_t n = 3 * (size_t)current->first_face; n < 3 * (size_t)current->end_face;
                 n++) {
                const float coordinate = dot(
                    layout->positions[mesh->faces[3 * (size_t)layout->face_order[n / 3] + n % 3]],
                    candidate.axes[k]);
                low = min_f32(coordinate, low);
                high = max_f32(coordinate, high);
            }
            candidate.min[k] = low;
            candidate.size[k] = high - low;
        }
        if (candidate.size[0] * candidate.size[1] < min_area)
            *current = candidate;
        min_area = min_f32(candidate.size[0] * candidate.size[1], min_area);
    }
}

/* The mean length of the faces' first edges. */
static float compute_mean_edge(const ipia_mesh *mesh, const atlas *layout)
{
    double sum = 0;
    for (size_t face = 0; face < mesh->face_count; face++) {
        const float *from = layout->positions[mesh->faces[3 * face]],
                    *to = layout->positions[mesh->faces[3 * face + 1]];
        const float edge[3] = {to[0] - from[0], to[1] - from[1], to[2] - from[2]};
        sum += sqrtf(dot(edge, edge));
    }
    return sum > 0 ? (float)(sum / (double)mesh->face_count) : 1;
}

/* A plane with a right-handed pair of axes. */
typedef struct chart_plane {
    const float *origin;
    float axes[2][3], scale;
} chart_plane;

static bool try_add_projection(const ipia_mesh *mesh, const atlas *layout,
                               const chart_plane *target, size_t face, chart_footprint *footprint)
{
    projected_face projection;
    for (size_t k = 0; k < 3; k++) {
        float offset[3];
        for (int axis = 0; axis < 3; axis++)
            offset[axis] =
                layout->positions[mesh->faces[3 * face + k]][axis] - target->origin[axis];
        for (int j = 0; j < 2; j++)
            projection.corners[k][j] = target->scale * dot(offset, target->axes[j]);
    }
    return try_add_face(footprint, &projection);
}

/* Grows each chart from a seed face, breadth first. A neighbor is added if its normal is close to
 * the seed's, and its projection overlaps no other face of the chart. */
static void grow_charts(const ipia_mesh *mesh, const vertex_face_lists *adjacency,
                        chart_footprint *footprint, atlas *layout)
{
    memset(layout->face_charts, 0xFF, mesh->face_count * sizeof *layout->face_charts);
    chart_plane target = {.scale = 1 / compute_mean_edge(mesh, layout)};
    for (uint32_t seed = 0, assigned_count = 0; seed < mesh->face_count; seed++) {
        if (layout->face_charts[seed] != NO_INDEX)
            continue;
        chart *current = &layout->charts[layout->chart_count];
        float normal[3], face_normal[3];
        compute_mesh_face_normal(mesh, seed, normal);
        normal[2] += dot(normal, normal) > 0 ? 0.0F : 1.0F;
        target.origin = layout->positions[mesh->faces[3 * (size_t)seed]];
        compute_any_tangent(normal, target.axes[0]);
        cross(normal, target.axes[0], target.axes[1]);
        footprint->face_count = 0;
        try_add_projection(mesh, layout, &target, seed, footprint);
        *current = (chart){.first_face = assigned_count};
        layout->face_charts[layout->face_order[assigned_count++] = seed] =
            (uint32_t)layout->chart_count;
        for (size_t n = 3 * (size_t)current->first_face;
             n < 3 * (size_t)assigned_count &&
             assigned_count - current->first_face < MAX_CHART_FACES;
             n++) {
            const uint32_t neighbor =
                find_adjacent_face(mesh, adjacency, layout->face_order[n / 3], n % 3);
            if (neighbor == NO_INDEX || layout->face_charts[neighbor] != NO_INDEX)
                continue;
            compute_mesh_face_normal(mesh, neighbor, face_normal);
            if (dot(face_normal, normal) > MIN_CHART_COSINE &&
                try_add_projection(mesh, layout, &target, neighbor, footprint))
                layout->face_charts[layout->face_order[assigned_count++] = neighbor] =
                    (uint32_t)layout->chart_count;
        }
        current->end_face = assigned_count;
        fit_chart_rectangle(mesh, layout, normal, current);
        layout->chart_count++;
    }
}

static int compare_chart_heights(const void *a, const void *b)
{
    const chart *chart_a = a, *chart_b = b;
    return chart_a->size[1] != chart_b->size[1]
               ? (chart_a->size[1] < chart_b->size[1]) - (chart_a->size[1] > chart_b->size[1])
               : (chart_a->first_face > chart_b->first_face) -
                     (chart_a->first_face < chart_b->first_face);
}

/* Shelf packing of the charts, which are sorted by decreasing height. Returns whether all fit. */
static bool pack_charts(const atlas *layout, size_t texture_size)
{
    size_t cursor[2] = {0, 0}, shelf_height = 0;
    for (chart *current = layout->charts; current < layout->charts + layout->chart_count;
         current++) {
        for (int k = 0; k < 2; k++)
            current->extent[k] =
                CHART_BLOCK *
                (1 +
                 (uint32_t)min_f32(ceilf(layout->scale * current->size[k] / CHART_BLOCK), 0x1p20F));
        if (cursor[0] + current->extent[0] > texture_size) {
            cursor[0] = 0;
            cursor[1] += shelf_height;
            shelf_height = 0;
        }
        current->corner[0] = (uint32_t)cursor[0];
        current->corner[1] = (uint32_t)cursor[1];
        cursor[0] += current->extent[0];
        shelf_height = current->extent[1] > shelf_height ? current->extent[1] : shelf_height;
        if (cursor[0] > texture_size || cursor[1] + shelf_height > texture_size)
            return false;
    }
    return true;
}

static ipia_status find_atlas_scale(atlas *layout, size_t texture_size)
{
    qsort(layout->charts, layout->chart_count, sizeof *layout->charts, compare_chart_heights);
    double area = 1e-30;
    for (const chart *current = layout->charts; current < layout->charts + layout->chart_count;
         current++)
        area += current->size[0] * current->size[1];
    float low = 0, high = (float)((double)texture_size / sqrt(area));
    for (int step = 0; step < SCALE_STEPS; step++) {
        layout->scale = (low + high) / 2;
        *(pack_charts(layout, texture_size) ? &low : &high) = layout->scale;
    }
    layout->scale = low;
    if (low > 0 && pack_charts(layout, texture_size))
        return IPIA_OK;
    return FAIL(IPIA_ERROR_LIMIT,
                "the mesh's %zu charts do not fit a texture of %zu pixels: give a larger "
                "--texture, or --max-faces",
                layout->chart_count, texture_size);
}

/* Creates one wedge, with its texture coordinates, for each vertex of each chart. `last_wedges` is
 * scratch space with one entry per vertex. */
static void create_wedges(ipia_mesh *mesh, const atlas *layout, uint32_t *last_wedges)
{
    texture *output = &mesh->texture;
    memset(last_wedges, 0xFF, mesh->vertex_count * sizeof *last_wedges);
    for (const chart *current = layout->charts; current < layout->charts + layout->chart_count;
         current++) {
        const size_t first_wedge = output->wedge_count;
        for (size_t n = 3 * (size_t)current->first_face; n < 3 * (size_t)current->end_face; n++) {
            const size_t corner = 3 * (size_t)layout->face_order[n / 3] + n % 3;
            const uint32_t v = mesh->faces[corner];
            if (last_wedges[v] == NO_INDEX || last_wedges[v] < first_wedge) {
                float *uv = output->uvs + 2 * output->wedge_count;
                project_to_chart_pixel(layout, current, layout->positions[v], uv);
                uv[0] /= (float)output->resolution;
                uv[1] /= (float)output->resolution;
                output->wedge_vertices[output->wedge_count] = v;
                last_wedges[v] = (uint32_t)output->wedge_count++;
            }
            output->corner_wedges[corner] = last_wedges[v];
            layout->face_charts[corner / 3] = (uint32_t)(current - layout->charts);
        }
    }
}

ipia_status create_atlas(ipia_mesh *mesh, size_t texture_size, atlas *layout)
{
    const size_t face_count = mesh->face_count, bytes = face_count * sizeof(uint32_t);
    *layout = (atlas){.charts = malloc(face_count * sizeof(chart)),
                      .chart_count = 0,
                      .face_charts = malloc(bytes),
                      .face_order = malloc(bytes),
                      .positions = malloc(mesh->vertex_count * sizeof *layout->positions)};
    const texture *output = &mesh->texture;
    mesh->texture = (texture){.resolution = texture_size,
                              .wedge_count = 0,
                              .corner_wedges = malloc(3 * bytes),
                              .wedge_vertices = malloc(3 * bytes),
                              .uvs = malloc(6 * bytes)};
    const vertex_face_lists adjacency = {calloc(mesh->vertex_count + 2, sizeof(uint32_t)),
                                         malloc(3 * bytes)};
    chart_footprint *footprint = malloc(sizeof *footprint);
    ipia_status status = layout->charts && layout->face_charts && layout->face_order &&
                                 layout->positions && output->corner_wedges &&
                                 output->wedge_vertices && output->uvs && adjacency.starts &&
                                 adjacency.faces && footprint
                             ? IPIA_OK
                             : OUT_OF_MEMORY();
    if (status == IPIA_OK) {
        for (size_t k = 0; k < 3 * mesh->vertex_count; k++)
            layout->positions[k / 3][k % 3] =
                (float)((mesh->vertices[k] - mesh->vertices[k % 3]) / mesh->report.cell_size);
        build_vertex_face_lists(mesh, &adjacency);
        grow_charts(mesh, &adjacency, footprint, layout);
        status = find_atlas_scale(layout, texture_size);
    }
    if (status == IPIA_OK)
        create_wedges(mesh, layout, adjacency.starts);
    free(footprint);
    free(adjacency.starts);
    free(adjacency.faces);
    return status;
}

void free_atlas(const atlas *layout)
{
    free(layout->charts);
    free(layout->face_charts);
    free(layout->face_order);
    free(layout->positions);
}
