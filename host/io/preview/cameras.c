/* Few files specify an up direction. Unless the options, the aerial view direction or the file
 * format gives one, a scene uses the normal of its floor, and an object uses y, or z if it is
 * clearly taller along z. */
#include "host/io/preview/cameras.h"

#include "host/base/sort.h"
#include "kernels/common/base/plane.h"

#include <stdlib.h>

/* The minimum cosine between a face normal and a floor normal. */
constexpr float MIN_FLOOR_COSINE = 0.94F;
/* The fraction of faces that must face a conventional up axis for it to get the bonus. */
constexpr float MIN_FLOOR_FRACTION = 0.08F;
/* The score factor of a floor that faces z or y. */
constexpr float CONVENTIONAL_UP_BONUS = 2.5F;
/* The fraction of a scene's faces that may lie beyond each edge of a view. */
constexpr double SCENE_TRIM_FRACTION = 0.03;
/* The fraction of the view's width that the mesh fills. */
constexpr double VIEW_FILL_FRACTION = 0.92;
/* Gives a field of view of 90 degrees. */
constexpr float SENSOR_FOCAL_LENGTH = 0.5F;

enum { MAX_SAMPLED_FACES = 4096, FLOOR_CANDIDATES = 64 };

/* A regular subsample of the faces. It is not weighted by area, because the face density follows
 * the point density. Positions are relative to the center of the bounding box, in units of its
 * diagonal. */
typedef struct face_subsample {
    size_t face_count, face_offset, count;
    double center[3], diagonal;
    float positions[MAX_SAMPLED_FACES][3], normals[MAX_SAMPLED_FACES][3];
    float mean_normal[3]; /* the mean normal */
} face_subsample;

static ipia_status subsample_faces(const mesh_view *submesh_view, void *user)
{
    face_subsample *sampled = user;
    const ipia_mesh *mesh = submesh_view->mesh;
    const size_t stride = sampled->face_count / MAX_SAMPLED_FACES + 1;
    for (size_t f; (f = sampled->count * stride - sampled->face_offset) < mesh->face_count &&
                   sampled->count < MAX_SAMPLED_FACES;
         sampled->count++) {
        compute_mesh_face_normal(mesh, f, sampled->normals[sampled->count]);
        for (size_t axis = 0; axis < 3; axis++) {
            sampled->positions[sampled->count][axis] =
                (float)((mesh->vertices[3 * (size_t)mesh->faces[3 * f] + axis] -
                         sampled->center[axis]) /
                        sampled->diagonal);
            sampled->mean_normal[axis] +=
                sampled->normals[sampled->count][axis] * (float)stride / (float)sampled->face_count;
        }
    }
    sampled->face_offset += mesh->face_count;
    return IPIA_OK;
}

/* Computes the range of the sampled positions along `axis`, without the fraction `trim_fraction` at
 * each end. */
static void compute_trimmed_range(const face_subsample *sampled, const float axis[3],
                                  double trim_fraction, double range[2])
{
    double projections[MAX_SAMPLED_FACES] = {0};
    for (size_t k = 0; k < sampled->count; k++)
        projections[k] = dot(sampled->positions[k], axis);
    sort_doubles(projections, sampled->count);
    const size_t skipped = (size_t)(trim_fraction * (double)sampled->count);
    range[0] = projections[skipped];
    range[1] = projections[sampled->count ? sampled->count - 1 - skipped : 0];
}

/* Returns the fraction of the sampled normals that are close to `direction`, and sets their mean.
 */
static float compute_facing_fraction(const face_subsample *sampled, const float direction[3],
                                     float mean[3])
{
    float fraction = 0;
    memcpy(mean, direction, 3 * sizeof *mean);
    for (size_t k = 0; k < sampled->count; k++) {
        if (dot(sampled->normals[k], direction) < MIN_FLOOR_COSINE)
            continue;
        fraction += 1 / (float)sampled->count;
        for (int axis = 0; axis < 3; axis++)
            mean[axis] += sampled->normals[k][axis];
    }
    normalize(mean);
    return fraction;
}

/* Selects the normal that maximizes the fraction of aligned faces over the scene's extent along it.
 */
static void find_floor_normal(const face_subsample *sampled, float up[3])
{
    static const float conventional_axes[3][3] = {{0, 0, 1}, {0, 1, 0}, {0, -1, 0}};
    float best_score = -1;
    for (size_t k = 0; k < 3 + FLOOR_CANDIDATES; k++) {
        float mean[3];
        double range[2];
        const float fraction = compute_facing_fraction(
            sampled,
            k < 3 ? conventional_axes[k]
                  : sampled->normals[(k - 3) * sampled->count / FLOOR_CANDIDATES],
            mean);
        compute_trimmed_range(sampled, mean, SCENE_TRIM_FRACTION, range);
        const float bonus = k < 3 && fraction > MIN_FLOOR_FRACTION
                                ? CONVENTIONAL_UP_BONUS / (k == 2 ? 1.5F : 1)
                                : 1;
        const float score = bonus * fraction / (float)(range[1] - range[0] + 0.02);
        if (score > best_score)
            memcpy(up, mean, sizeof mean);
        best_score = max_f32(score, best_score);
    }
}

/* Sets the axes of `cam` by rotating `front` about `up` by `azimuth` and toward `up` by
 * `elevation`, both in radians. */
static void orient_camera(const float front[3], const float up[3], float azimuth, float elevation,
                          camera *cam)
{
    float right[3], horizontal[3];
    cross(up, front, right);
    if (dot(right, right) < 1e-6F)
        compute_any_tangent(up, right);
    normalize(right);
    cross(right, up, horizontal);
    for (int axis = 0; axis < 3; axis++)
        cam->axes[2][axis] =
            sinf(elevation) * up[axis] +
            cosf(elevation) * (cosf(azimuth) * horizontal[axis] + sinf(azimuth) * right[axis]);
    cross(up, cam->axes[2], cam->axes[0]);
    normalize(cam->axes[0]);
    cross(cam->axes[2], cam->axes[0], cam->axes[1]);
}

static void fit_camera_to_mesh(const face_subsample *sampled, double trim_fraction, camera *cam)
{
    double range[2][2];
    for (int k = 0; k < 2; k++)
        compute_trimmed_range(sampled, cam->axes[k], trim_fraction, range[k]);
    for (int axis = 0; axis < 3; axis++)
        cam->center[axis] =
            sampled->center[axis] + sampled->diagonal / 2 *
                                        ((range[0][0] + range[0][1]) * cam->axes[0][axis] +
                                         (range[1][0] + range[1][1]) * cam->axes[1][axis]);
    cam->scale = (VIEW_FILL_FRACTION - 2 * trim_fraction) / sampled->diagonal /
                 fmax(fmax(range[0][1] - range[0][0], range[1][1] - range[1][0]), 1e-6);
}

/* Puts a perspective camera at `viewpoint` and aims it in the direction with the most faces. */
static void set_sensor_camera(const face_subsample *sampled, const double viewpoint[3],
                              const float up[3], camera *cam)
{
    float origin[3], directions[FLOOR_CANDIDATES][3], backward[3] = {0, 0, 0}, best_score = -1;
    for (int axis = 0; axis < 3; axis++)
        origin[axis] = (float)fmin(
            fmax((viewpoint[axis] - sampled->center[axis]) / sampled->diagonal, -1e6), 1e6);
    for (size_t k = 0; k < FLOOR_CANDIDATES; k++) {
        for (int axis = 0; axis < 3; axis++)
            directions[k][axis] =
                origin[axis] - sampled->positions[k * sampled->count / FLOOR_CANDIDATES][axis];
        normalize(directions[k]);
    }
    for (size_t k = 0; k < FLOOR_CANDIDATES; k++) {
        float sum[3] = {0, 0, 0};
        for (size_t n = 0; n < 3 * FLOOR_CANDIDATES; n++)
            sum[n % 3] +=
                dot(directions[k], directions[n / 3]) > 0.6F ? directions[n / 3][n % 3] : 0;
        const float score =
            dot(sum, sum) - 0.7F * dot(sum, up) * dot(sum, up); /* penalizes vertical views */
        if (score > best_score)
            memcpy(backward, sum, sizeof sum);
        best_score = max_f32(score, best_score);
    }
    normalize(backward);
    *cam = (camera){.center = {viewpoint[0], viewpoint[1], viewpoint[2]},
                    .scale = 1 / sampled->diagonal,
                    .is_perspective = true,
                    .focal_length = max_f32(SENSOR_FOCAL_LENGTH, sqrtf(dot(origin, origin)))};
    orient_camera(backward, up, 0, asinf(clamp(dot(backward, up), -0.99F, 0.99F)), cam);
}

static void find_up_direction(const mesh_view *view, const face_subsample *sampled, bool is_scene,
                              float up[3])
{
    const viewpoint_estimate *estimate = &view->mesh->report.view;
    const bool is_tall =
        view->max[2] - view->min[2] > 1.3 * (view->max[1] - view->min[1]) || view->needs_doubles;
    const bool looks_along_z =
        sampled->mean_normal[2] < -0.6F ||
        (estimate->viewpoint_count == 1 && view->min[2] > 0 &&
         hypot(hypot(estimate->viewpoints[0][0], estimate->viewpoints[0][1]),
               estimate->viewpoints[0][2]) <
             1e-4 * sampled->diagonal); /* the convention of depth cameras, with y down */
    if (view->options->up != IPIA_UP_UNKNOWN)
        get_up_vector(view->options->up, up);
    else if (is_aerial_view(estimate))
        memcpy(up, estimate->up, sizeof estimate->up);
    else if (view->mesh->report.conventional_up != IPIA_UP_UNKNOWN)
        get_up_vector(view->mesh->report.conventional_up, up);
    else if (is_scene && !looks_along_z)
        find_floor_normal(sampled, up);
    else
        get_up_vector(looks_along_z ? IPIA_UP_MINUS_Y : is_tall ? IPIA_UP_Z : IPIA_UP_Y, up);
}

static void configure_cameras(const mesh_view *view, const face_subsample *sampled,
                              camera cameras[VIEW_COUNT])
{
    const viewpoint_estimate *estimate = &view->mesh->report.view;
    double flux = 0, distance_sum = 0;
    for (size_t k = 0; k < 3 * sampled->count; k++) {
        flux += sampled->positions[k / 3][k % 3] *
                (sampled->normals[k / 3][k % 3] - sampled->mean_normal[k % 3]);
        distance_sum += fabsf(sampled->positions[k / 3][k % 3]);
    }
    const bool is_aerial = is_aerial_view(estimate),
               is_interior = !is_aerial && flux < -0.15 * distance_sum;
    const bool is_scene = is_aerial || is_interior ||
                          (view->mesh->report.is_open &&
                           (estimate->viewpoint_count > 0 || sampled->mean_normal[2] > 0.5F));
    float up[3];
    find_up_direction(view, sampled, is_scene, up);
    const float default_front[3] = {0, fabsf(up[2]) > 0.7F ? -1.0F : 0,
                                    fabsf(up[2]) > 0.7F ? 0 : 1.0F};
    const float front_dot_up = dot(sampled->mean_normal, up);
    const bool has_front =
        dot(sampled->mean_normal, sampled->mean_normal) - front_dot_up * front_dot_up > 0.16F;
    for (int view_index = 0; view_index < VIEW_COUNT; view_index++) {
        static const float front_azimuths[VIEW_COUNT] = {0, 0.7F, -0.7F, 0.2F},
                           scene_elevations[VIEW_COUNT] = {0.8F, 0.8F, 0.6F, 0.25F};
        cameras[view_index] =
            (camera){.stipples_back_faces = is_interior && view_index < VIEW_COUNT - 1};
        orient_camera(has_front ? sampled->mean_normal : default_front, up,
                      has_front ? front_azimuths[view_index] : 0.35F + 1.5708F * (float)view_index,
                      is_aerial && view_index == 0 ? 1.55F
                      : has_front                  ? (view_index == 3 ? 0.7F : 0.1F)
                      : is_scene                   ? scene_elevations[view_index]
                      : view_index % 2             ? -0.2F
                                                   : 0.3F,
                      &cameras[view_index]);
        fit_camera_to_mesh(sampled, is_scene && !is_aerial ? SCENE_TRIM_FRACTION : 0,
                           &cameras[view_index]);
    }
    if (estimate->viewpoint_count > 0 && !is_aerial)
        set_sensor_camera(sampled, estimate->viewpoints[0], up, &cameras[0]);
}

ipia_status choose_cameras(const mesh_view *view, camera cameras[VIEW_COUNT])
{
    face_subsample *sampled = calloc(1, sizeof *sampled);
    if (!sampled)
        return OUT_OF_MEMORY();
    sampled->face_count = view->mesh->face_count;
    for (int axis = 0; axis < 3; axis++) {
        sampled->center[axis] = view->min[axis] / 2 + view->max[axis] / 2;
        sampled->diagonal = hypot(sampled->diagonal, view->max[axis] - view->min[axis]);
    }
    const ipia_status status = visit_submeshes(view, SUBMESH_STANDALONE, subsample_faces, sampled);
    if (status == IPIA_OK)
        configure_cameras(view, sampled, cameras);
    free(sampled);
    return status;
}
