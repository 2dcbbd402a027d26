/* Each point is drawn as a marker, a small colored triangle on its nearest face, and the mesh is
 * gray. So the image works for a mesh of a few large faces as well as for a fine one. */
#include "host/api/deviation_image.h"

#include "host/algorithms/measure/area_volume.h"
#include "host/io/preview/render.h"
#include "kernels/common/base/plane.h"

#include <stdlib.h>

enum { MAX_MARKERS = 400000, MESH_GRAY = 120 };
constexpr double MARKER_RADIUS = 2.0; /* a marker's circumradius, in marker spacings */
constexpr double MARKER_OFFSET = 0.1; /* its offset from the face, in circumradii */
enum {
    BAR_WIDTH = 400,
    BAR_HEIGHT = 14,
    BAR_TOP = PREVIEW_RESOLUTION - 44,
    FONT_SCALE = 3 /* pixels */
};

/* The color map: blue at -1, pale green at 0, and red at 1. */
static void apply_color_map(double value, uint8_t *rgb)
{
    static const uint8_t stops[5][3] = {
        {30, 50, 210}, {60, 190, 235}, {200, 235, 190}, {250, 190, 40}, {210, 30, 30}};
    const float position = clamp(2 * (float)fmin(fmax(value, -1), 1) + 2, 0, 3.999F);
    for (int c = 0; c < 3; c++)
        rgb[c] = lerp_u8(stops[(int)position][c], stops[(int)position + 1][c],
                         position - floorf(position));
}

static void draw_character(char character, size_t left, size_t top, uint8_t *rgb)
{
    /* A 3 x 5 bitmap font, with one octal digit per row. */
    static const char characters[] = "0123456789.-+e";
    static const uint16_t glyphs[] = {075557, 026227, 071747, 071317, 055711, 074717, 074757,
                                      071122, 075757, 075717, 000002, 000700, 002720, 007747};
    const char *match = strchr(characters, character);
    for (size_t y = 0; match && y < 5 * (size_t)FONT_SCALE; y++)
        for (size_t x = 0; x < 3 * (size_t)FONT_SCALE; x++)
            if (glyphs[match - characters] >> (14 - 3 * (y / FONT_SCALE) - x / FONT_SCALE) & 1)
                memset(rgb + 3 * ((top + y) * PREVIEW_RESOLUTION + left + x), 0, 3);
}

static ipia_status draw_color_bar(double limit, uint8_t *rgb)
{
    enum { LEFT = (PREVIEW_RESOLUTION - BAR_WIDTH) / 2, PAD = 48 };
    for (size_t y = BAR_TOP - 6; y < PREVIEW_RESOLUTION; y++) {
        memset(rgb + 3 * (y * PREVIEW_RESOLUTION + LEFT - PAD), 255,
               3 * (size_t)(BAR_WIDTH + 2 * PAD));
        for (size_t x = 0; x < BAR_WIDTH && y - BAR_TOP < BAR_HEIGHT; x++)
            apply_color_map(2.0 * (double)x / BAR_WIDTH - 1,
                            rgb + 3 * (y * PREVIEW_RESOLUTION + LEFT + x));
    }
    for (int tick = -1; tick <= 1; tick++) {
        text_buffer label = {0};
        text_append(&label, tick ? "%+g" : "%g", tick * limit);
        const size_t left =
            PREVIEW_RESOLUTION / 2 + tick * BAR_WIDTH / 2 - label.length * 2 * FONT_SCALE;
        for (size_t k = 0; k < label.length; k++)
            draw_character(label.chars[k], left + 4 * k * FONT_SCALE, BAR_TOP + BAR_HEIGHT + 6,
                           rgb);
        free(label.chars);
        if (label.failed)
            return OUT_OF_MEMORY();
    }
    return IPIA_OK;
}

/* Rounds `value` up to 1, 2 or 5 times a power of ten. */
static double round_up_limit(double value)
{
    const double power = value > 0 ? pow(10, floor(log10(value))) : 1;
    return power * (value <= power ? 1 : value <= 2 * power ? 2 : value <= 5 * power ? 5 : 10);
}

static void add_marker(const ipia_mesh *mesh, const distance_query *query, size_t i, double size,
                       double limit, ipia_mesh *marked_mesh)
{
    float normal[3], tangent_u[3], tangent_v[3];
    double position[3];
    load_point_position(query->points, i, position);
    compute_mesh_face_normal(mesh, query->nearest_faces[i], normal);
    compute_any_tangent(normal, tangent_u);
    cross(normal, tangent_u, tangent_v);
    for (size_t k = 0; k < 3; k++, marked_mesh->vertex_count++) {
        const double angle = 2 * M_PI * (double)k / 3;
        for (size_t axis = 0; axis < 3; axis++)
            marked_mesh->vertices[3 * marked_mesh->vertex_count + axis] =
                position[axis] + (MARKER_OFFSET * size - query->distances[i]) * normal[axis] +
                size * (cos(angle) * tangent_u[axis] + sin(angle) * tangent_v[axis]);
        apply_color_map(query->distances[i] / limit,
                        marked_mesh->colors + 3 * marked_mesh->vertex_count);
        marked_mesh->faces[3 * marked_mesh->face_count + k] = (uint32_t)marked_mesh->vertex_count;
    }
    marked_mesh->face_count++;
}

static ipia_status draw_deviation_map(const ipia_mesh *mesh, const distance_query *query,
                                      double limit, const ipia_options *options,
                                      ipia_mesh *marked_mesh, uint8_t *rgb)
{
    const size_t marker_count = query->count < MAX_MARKERS ? query->count : MAX_MARKERS;
    memcpy(marked_mesh->vertices, mesh->vertices, 3 * mesh->vertex_count * sizeof(double));
    memcpy(marked_mesh->faces, mesh->faces, mesh->face_count * sizeof(triangle));
    memset(marked_mesh->colors, MESH_GRAY, 3 * mesh->vertex_count);
    mesh_view view = {.mesh = marked_mesh, .options = options, .attributes = IPIA_VERTEX_COLORS};
    compute_mesh_bounds(mesh, view.min, view.max);
    const domain_frame frame = make_bounding_frame(view.min, view.max);
    measure_mesh(marked_mesh, &frame);
    const double size = fmin(MARKER_RADIUS * sqrt(marked_mesh->report.area / (double)marker_count),
                             frame.side / 50);
    for (size_t k = 0; k < marker_count; k++)
        if (isfinite(query->distances[k * query->count / marker_count]))
            add_marker(mesh, query, k * query->count / marker_count, size, limit, marked_mesh);
    TRY(render_mesh(&view, rgb));
    return draw_color_bar(limit, rgb);
}

ipia_status write_deviation_map(const ipia_mesh *mesh, const distance_query *query,
                                double typical_distance, const ipia_options *options,
                                const char *path)
{
    const size_t vertex_capacity = mesh->vertex_count + 3 * (size_t)MAX_MARKERS;
    ipia_mesh marked_mesh = {.vertex_count = mesh->vertex_count,
                             .face_count = mesh->face_count,
                             .vertices = malloc(3 * vertex_capacity * sizeof(double)),
                             .faces =
                                 malloc(3 * (mesh->face_count + MAX_MARKERS) * sizeof(uint32_t)),
                             .colors = malloc(3 * vertex_capacity),
                             .report = mesh->report};
    uint8_t *rgb = malloc((size_t)3 * PREVIEW_RESOLUTION * PREVIEW_RESOLUTION);
    ipia_status status = marked_mesh.vertices && marked_mesh.faces && marked_mesh.colors && rgb
                             ? draw_deviation_map(mesh, query, round_up_limit(typical_distance),
                                                  options, &marked_mesh, rgb)
                             : OUT_OF_MEMORY();
    free_mesh_arrays(&marked_mesh);
    output_file out;
    if (status == IPIA_OK && (status = open_output(path, &out)) == IPIA_OK)
        status = finish_output(&out, write_png_image(rgb, PREVIEW_RESOLUTION, &out));
    free(rgb);
    return status;
}
