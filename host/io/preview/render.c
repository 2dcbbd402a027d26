#include "host/io/preview/render.h"

#include "host/io/preview/cameras.h"
#include "kernels/cpu/pages.h"

#include <omp.h>
#include <stdlib.h>

enum { VIEW_RESOLUTION = PREVIEW_RESOLUTION / 2 };

/* The gray level (of 255) that black is raised to, so that its shading is visible. */
constexpr float BLACK_LEVEL = 60.0F;

typedef struct fragment {
    float depth;
    uint32_t face; /* the face index plus 1; 0 for the background, or NO_INDEX once shaded */
    float barycentrics[2]; /* the weights of the face's first two corners */
} fragment;

/* In pixels, with y up and z toward the viewer. */
typedef float screen_point[3];

typedef struct viewport {
    camera cam;

    fragment *framebuffer;
} viewport;

typedef struct preview_image {
    viewport viewports[VIEW_COUNT];
    uint8_t *rgb;
} preview_image;

/* Projects the vertices to the screen. A vertex behind a perspective camera gets a NaN depth. */
static void project_vertices(const ipia_mesh *mesh, camera cam, screen_point *points)
{
    for (size_t v = 0; v < mesh->vertex_count; v++) {
        float local[3];
        UNROLL for (size_t axis = 0; axis < 3; axis++) local[axis] =
            (float)((mesh->vertices[3 * v + axis] - cam.center[axis]) * cam.scale);
        const float depth = dot(cam.axes[2], local),
                    zoom = cam.is_perspective ? cam.focal_length / max_f32(-depth, 1e-6F) : 1;
        UNROLL for (int axis = 0; axis < 2; axis++) points[v][axis] =
            VIEW_RESOLUTION * (0.5F + clamp(zoom * dot(cam.axes[axis], local), -1e3F, 1e3F));
        points[v][2] = !cam.is_perspective ? depth : depth < -1e-6F ? zoom : NAN;
    }
}

static float compute_edge_function(const float *a, const float *b, float x, float y)
{
    return (b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0]);
}

static void rasterize_face(const ipia_mesh *mesh, const camera *cam, screen_point *points,
                           size_t face, fragment *framebuffer)
{
    const uint32_t *corner = mesh->faces + 3 * face;
    const float *p[3] = {points[corner[0]], points[corner[1]], points[corner[2]]};
    int pixel_min[2], pixel_max[2];
    for (int axis = 0; axis < 2; axis++) {
        pixel_min[axis] =
            (int)(max_f32(min_f32(p[0][axis], min_f32(p[1][axis], p[2][axis])), -1) + 1);
        pixel_max[axis] = (int)(clamp(max_f32(p[0][axis], max_f32(p[1][axis], p[2][axis])), -1,
                                      VIEW_RESOLUTION - 1) +
                                1) -
                          1;
    }
    if (((pixel_max[0] - pixel_min[0]) | (pixel_max[1] - pixel_min[1])) <
        0) /* most faces cover no pixel center */
        return;
    const float area = compute_edge_function(p[0], p[1], p[2][0], p[2][1]);
    if (area == 0 || isnan(p[0][2] + p[1][2] + p[2][2]))
        return;
    for (int y = pixel_min[1]; y <= pixel_max[1]; y++) {
        for (int x = pixel_min[0]; x <= pixel_max[0]; x++) {
            if (area < 0 && cam->stipples_back_faces && (x | y) % 2)
                continue;
            const float a = compute_edge_function(p[1], p[2], (float)x, (float)y) / area;
            const float b = compute_edge_function(p[2], p[0], (float)x, (float)y) / area,
                        c = 1 - a - b;
            const float depth = a * p[0][2] + b * p[1][2] + c * p[2][2];
            fragment *pixel = &framebuffer[y * VIEW_RESOLUTION + x];
            if (min_f32(a, min_f32(b, c)) >= -1e-3F && (!pixel->face || depth > pixel->depth))
                *pixel = (fragment){depth, (uint32_t)face + 1, {a, b}};
        }
    }
}

static void sample_surface_color(const ipia_mesh *mesh, const fragment *pixel, float color[3])
{
    const texture *t = &mesh->texture;
    const size_t corner = 3 * (size_t)(pixel->face - 1);
    const float weights[3] = {pixel->barycentrics[0], pixel->barycentrics[1],
                              1 - pixel->barycentrics[0] - pixel->barycentrics[1]};
    float texel[2] = {0, 0};
    for (size_t k = 0; t->rgb && k < 6; k++)
        texel[k % 2] += weights[k / 2] * (float)t->resolution *
                        t->uvs[2 * (size_t)t->corner_wedges[corner + k / 2] + k % 2];
    for (size_t c = 0; c < 3; c++) {
        color[c] = t->rgb
                       ? (float)t->rgb[3 * ((size_t)clamp(texel[1], 0, (float)t->resolution - 1) *
                                                t->resolution +
                                            (size_t)clamp(texel[0], 0, (float)t->resolution - 1)) +
                                       c]
                       : 0;
        for (size_t k = 0; !t->rgb && k < 3; k++)
            color[c] += weights[k] * (float)mesh->colors[3 * (size_t)mesh->faces[corner + k] + c];
        color[c] += BLACK_LEVEL * (1 - color[c] / 255);
    }
}

/* Back faces are blue, so that holes and flipped regions are visible. */
static void shade_fragment(const ipia_mesh *mesh, const camera *cam, const fragment *pixel,
                           float color[3])
{
    const uint32_t face = pixel->face - 1;
    static const float front_color[3] = {232, 214, 184}, back_color[3] = {110, 140, 190};
    static const float key_light[3] = {-0.45F, 0.55F, 0.70F};
    float normal[3], view_normal[3];
    compute_mesh_face_normal(mesh, face, normal);
    for (int axis = 0; axis < 3; axis++)
        view_normal[axis] = dot(cam->axes[axis], normal);
    float facing = cam->is_perspective ? 0 : view_normal[2];
    for (size_t axis = 0; cam->is_perspective && axis < 3; axis++)
        facing += normal[axis] *
                  (float)((cam->center[axis] -
                           mesh->vertices[3 * (size_t)mesh->faces[3 * (size_t)face] + axis]) *
                          cam->scale);
    const float sign = facing < 0 ? -1 : 1;
    const float intensity =
        0.35F * (1 + sign * dot(view_normal, key_light)) + 0.2F * fabsf(view_normal[2]);
    memcpy(color, sign < 0 ? back_color : front_color, sizeof front_color);
    if (sign > 0 && mesh->colors)
        sample_surface_color(mesh, pixel, color);
    for (size_t c = 0; c < 3; c++)
        color[c] *= intensity + (mesh->colors ? 0.25F : 0.1F);
}

static void shade_framebuffer(const ipia_mesh *mesh, const camera *cam, fragment *framebuffer,
                              uint8_t *rgb)
{
    for (size_t y = 0; y < VIEW_RESOLUTION; y++) {
        for (size_t x = 0; x < VIEW_RESOLUTION; x++) {
            const fragment pixel = framebuffer[y * VIEW_RESOLUTION + x];
            const uint32_t face = pixel.face;
            if (face == NO_INDEX)
                continue;
            framebuffer[y * VIEW_RESOLUTION + x].face = face ? NO_INDEX : 0;
            float color[3] = {255, 255, 255};
            if (face)
                shade_fragment(mesh, cam, &pixel, color);
            for (size_t c = 0; c < 3; c++)
                rgb[3 * ((VIEW_RESOLUTION - 1 - y) * PREVIEW_RESOLUTION + x) + c] =
                    (uint8_t)min_f32(color[c], 255);
        }
    }
}

static ipia_status render_submesh(const mesh_view *submesh_view, void *user)
{
    preview_image *image = user;
    const ipia_mesh *mesh = submesh_view->mesh;
    const int thread_count =
        omp_get_max_threads() < VIEW_COUNT ? omp_get_max_threads() : VIEW_COUNT;
    screen_point *point_buffers =
        allocate_pages((size_t)thread_count * mesh->vertex_count * sizeof *point_buffers);
    if (!point_buffers)
        return OUT_OF_MEMORY();
#pragma omp parallel for num_threads(thread_count)
    for (int k = 0; k < VIEW_COUNT; k++) {
        viewport *tile = &image->viewports[k];
        screen_point *points = point_buffers + (size_t)omp_get_thread_num() * mesh->vertex_count;
        project_vertices(mesh, tile->cam, points);
        for (size_t face = 0; face < mesh->face_count; face++)
            rasterize_face(mesh, &tile->cam, points, face, tile->framebuffer);
        shade_framebuffer(mesh, &tile->cam, tile->framebuffer,
                          image->rgb +
                              (size_t)(k / 2 * PREVIEW_RESOLUTION + k % 2) * VIEW_RESOLUTION * 3);
    }
    free(point_buffers);
    return IPIA_OK;
}

ipia_status render_mesh(const mesh_view *view, uint8_t *rgb)
{
    camera cameras[VIEW_COUNT];
    TRY(choose_cameras(view, cameras));
    const size_t pixel_count = (size_t)VIEW_RESOLUTION * VIEW_RESOLUTION;
    fragment *framebuffers = allocate_zero_pages(VIEW_COUNT * pixel_count * sizeof *framebuffers);
    if (!framebuffers)
        return OUT_OF_MEMORY();
    preview_image image = {.rgb = rgb};
    for (int k = 0; k < VIEW_COUNT; k++)
        image.viewports[k] = (viewport){cameras[k], framebuffers + k * pixel_count};
    const ipia_status status = visit_submeshes(view, SUBMESH_STANDALONE, render_submesh, &image);
    free(framebuffers);
    return status;
}
