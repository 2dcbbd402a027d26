#include "host/io/import/face_sampling.h"

#include "host/base/sort.h"
#include "host/model/options.h"
#include "host/model/shells.h"

#include <stdlib.h>

constexpr double LONG_EDGE_RATIO = 8.0;    /* times the median of the faces' shortest edges */
constexpr double LONG_AREA_FRACTION = 0.2; /* resample if more of the area has such an edge */

/* Times the median of the faces' longest edges. A longer face leaves a gap between the vertices. */
constexpr double SPARSE_EDGE_RATIO = 4;

/* A mesh with fewer faces per vertex is a polygon soup. A connected mesh has 6, separate triangles
 * have 1, and separate quads 1.5. */
constexpr double SOUP_FACES_PER_VERTEX = 2.0;

/* The faces' winding is not trusted if, at this fraction of the vertices, the summed face normals
 * are shorter than half the summed areas. Random winding gives about 0.75. */
constexpr double MIXED_WINDING_FRACTION = 0.2;

enum {
    /* The faces from which median edge lengths are estimated. */
    FACE_SUBSAMPLE_SIZE = 1024,
    MIN_DENSE_MESH_FACES = 2000, /* with fewer faces, the vertices show only the shape's corners */
                                 /* The points sampled on a mesh, unless it has more faces. */
    FACE_SAMPLE_COUNT = 400000
};

typedef struct face_geometry {
    double corners[3][3], normal[3]; /* the normal's length is twice the area */
    double area, shortest_edge, longest_edge;
} face_geometry;

/* A face with a missing or non-finite vertex gets area 0. */
static face_geometry compute_face_geometry(const ipia_cloud *vertices, const uint32_t corners[3])
{
    face_geometry geometry = {.shortest_edge = INFINITY};
    if (corners[0] >= vertices->count || corners[1] >= vertices->count ||
        corners[2] >= vertices->count)
        return geometry;
    double edges[3][3];
    for (int k = 0; k < 3; k++)
        cloud_get_point(vertices, corners[k], geometry.corners[k]);
    for (int k = 0; k < 3; k++) {
        for (int axis = 0; axis < 3; axis++)
            edges[k][axis] = geometry.corners[(k + 1) % 3][axis] - geometry.corners[k][axis];
        const double length =
            sqrt(edges[k][0] * edges[k][0] + edges[k][1] * edges[k][1] + edges[k][2] * edges[k][2]);
        geometry.shortest_edge = fmin(length, geometry.shortest_edge);
        geometry.longest_edge = fmax(length, geometry.longest_edge);
    }
    for (int k = 0; k < 3; k++)
        geometry.normal[k] = edges[0][(k + 1) % 3] * edges[1][(k + 2) % 3] -
                             edges[0][(k + 2) % 3] * edges[1][(k + 1) % 3];
    geometry.area =
        sqrt(geometry.normal[0] * geometry.normal[0] + geometry.normal[1] * geometry.normal[1] +
             geometry.normal[2] * geometry.normal[2]) /
        2;
    geometry.area = isfinite(geometry.area) ? geometry.area : 0;
    return geometry;
}

typedef struct face_statistics {
    double sparse_edge; /* a face with a longer edge is sparse */
    double area, long_area, sparse_area;
} face_statistics;

static face_statistics sum_area_and_volume(const face_list *faces, const ipia_cloud *vertices)
{
    double shortest[FACE_SUBSAMPLE_SIZE], longest[FACE_SUBSAMPLE_SIZE];
    for (size_t k = 0; k < FACE_SUBSAMPLE_SIZE; k++) {
        const face_geometry geometry = compute_face_geometry(
            vertices, faces->corners + 3 * (k * faces->count / FACE_SUBSAMPLE_SIZE));
        shortest[k] = geometry.shortest_edge;
        longest[k] = geometry.longest_edge;
    }
    sort_doubles(shortest, FACE_SUBSAMPLE_SIZE);
    sort_doubles(longest, FACE_SUBSAMPLE_SIZE);
    const double long_edge = LONG_EDGE_RATIO * shortest[FACE_SUBSAMPLE_SIZE / 2];
    face_statistics result = {
        .sparse_edge = fmin(long_edge, SPARSE_EDGE_RATIO * longest[FACE_SUBSAMPLE_SIZE / 2])};
    for (size_t k = 0; k < faces->count; k++) {
        const face_geometry geometry = compute_face_geometry(vertices, faces->corners + 3 * k);
        result.area += geometry.area;
        result.long_area += geometry.longest_edge > long_edge ? geometry.area : 0;
        result.sparse_area += geometry.longest_edge > result.sparse_edge ? geometry.area : 0;
    }
    return result;
}

typedef struct face_sampling {
    const face_list *faces;
    const attribute_list *attributes;
    double min_edge, area; /* faces with a longer edge are sampled; `area` is their total */
    double normal_sign;    /* -1 where the vertices' normals oppose the winding */
} face_sampling;

/* Interpolates a numeric attribute between the corners with a finite value. A label is taken from
 * the nearest such corner. */
static double interpolate_value(const ipia_cloud *vertices, const uint32_t corners[3],
                                const double weights[3], size_t column, bool is_label)
{
    double values[3], nearest = NAN, max_weight = -1, sum = 0, total_weight = 0;
    for (int k = 0; k < 3; k++) {
        values[k] =
            vertices->attribute_values[(size_t)corners[k] * vertices->attributes.count + column];
        if (isfinite(values[k]) && weights[k] > max_weight) {
            nearest = values[k];
            max_weight = weights[k];
        }
    }
    for (int k = 0; k < 3 && !is_label; k++) {
        sum += isfinite(values[k]) ? weights[k] * (values[k] - nearest) : 0;
        total_weight += isfinite(values[k]) ? weights[k] : 0;
    }
    return total_weight > 0 ? nearest + sum / total_weight : nearest;
}

/* Fills `samples` from index first_sample on. The samples are stratified by cumulative area, and
 * placed across each face by the golden ratio sequence. */
static void sample_faces(const face_sampling *plan, const ipia_cloud *vertices, size_t first_sample,
                         ipia_cloud *samples)
{
    const double step = plan->area / (double)(samples->count - first_sample);
    const size_t attribute_count = samples->attributes.count;
    size_t i = first_sample;
    double area_before = 0;
    for (size_t face = 0; face < plan->faces->count; face++) {
        const uint32_t *corners = plan->faces->corners + 3 * face;
        const face_geometry geometry = compute_face_geometry(vertices, corners);
        if (!(geometry.longest_edge > plan->min_edge))
            continue;
        for (; i < samples->count &&
               ((double)(i - first_sample) + 0.5) * step < area_before + geometry.area;
             i++) {
            const double radial =
                             sqrt(fmax(((double)(i - first_sample) + 0.5) * step - area_before, 0) /
                                  geometry.area),
                         tangential = fmod(0.6180339887498949 * (double)i, 1);
            const double weights[3] = {1 - radial, radial * tangential, radial * (1 - tangential)};
            for (size_t axis = 0; axis < 3; axis++) {
                double coordinate = 0, color = 0.5;
                for (size_t k = 0; k < 3; k++) {
                    coordinate += weights[k] * geometry.corners[k][axis];
                    color += samples->colors
                                 ? weights[k] * vertices->colors[3 * (size_t)corners[k] + axis]
                                 : 0;
                }
                cloud_set_coordinate(samples, 3 * i + axis, coordinate);
                if (samples->normals)
                    samples->normals[3 * i + axis] =
                        (float)(plan->normal_sign * geometry.normal[axis] / (2 * geometry.area));
                if (samples->colors)
                    samples->colors[3 * i + axis] = (uint8_t)fmin(color, 255);
            }
            for (size_t column = 0; column < attribute_count; column++)
                samples->attribute_values[i * attribute_count + column] = interpolate_value(
                    vertices, corners, weights, column, column >= plan->attributes->numeric_count);
        }
        area_before += geometry.area;
    }
    samples->count = i;
}

/* Sums over the faces around a vertex. */
typedef struct vertex_fan {
    double normal[3], area; /* each face is weighted by twice its area */
} vertex_fan;

/* Accumulates `fans`, and returns the number of vertices that have a face. */
static size_t accumulate_vertex_fans(const face_list *faces, const ipia_cloud *vertices,
                                     vertex_fan *fans)
{
    size_t used_vertex_count = 0;
    for (size_t k = 0; k < faces->count; k++) {
        const face_geometry geometry = compute_face_geometry(vertices, faces->corners + 3 * k);
        for (size_t corner = 0; geometry.area > 0 && corner < 3; corner++) {
            vertex_fan *fan = &fans[faces->corners[3 * k + corner]];
            used_vertex_count += fan->area == 0;
            fan->area += 2 * geometry.area;
            for (int axis = 0; axis < 3; axis++)
                fan->normal[axis] += geometry.normal[axis];
        }
    }
    return used_vertex_count;
}

static ipia_status set_vertex_normals(const vertex_fan *fans, ipia_cloud *vertices)
{
    float *normals = calloc(3 * vertices->count + 1, sizeof *normals);
    if (!normals)
        return OUT_OF_MEMORY();
    size_t mixed_count = 0;
    for (size_t i = 0; i < vertices->count; i++) {
        float *normal = normals + 3 * i;
        for (int axis = 0; fans[i].area > 0 && axis < 3; axis++)
            normal[axis] = (float)(fans[i].normal[axis] / fans[i].area);
        mixed_count += dot(normal, normal) < 0.25F;
        if (is_valid_normal(normal))
            normalize(normal);
    }
    if ((double)mixed_count < MIXED_WINDING_FRACTION * (double)vertices->count)
        vertices->normals = normals;
    else
        free(normals);
    return IPIA_OK;
}

static bool has_usable_normals(const ipia_cloud *vertices)
{
    for (size_t i = 0; vertices->normals && i < vertices->count; i++)
        if (is_valid_normal(vertices->normals + 3 * i))
            return true;
    return false;
}

static size_t get_max_sample_count(const face_list *faces)
{
    return faces->count > FACE_SAMPLE_COUNT || faces->is_partial ? faces->count : FACE_SAMPLE_COUNT;
}

/* Orients the faces consistently, since the samples' normals follow the winding. A large mesh is
 * skipped: its faces are small, so the fit can repair their normals. */
static ipia_status unify_winding(const face_list *faces, const ipia_cloud *vertices)
{
    if (faces->is_partial || faces->count > FACE_SAMPLE_COUNT / 8)
        return IPIA_OK;
    const indexed_triangles mesh = {.vertices = cloud_get_positions(vertices),
                                    .vertex_count = vertices->count,
                                    .faces = faces->corners,
                                    .face_count = faces->count};
    shell_set shells;
    const ipia_status status = orient_shells(&mesh, &shells);
    free_shell_set(&shells);
    return status;
}

static ipia_status replace_vertices(const face_sampling *plan, const char *kind,
                                    const ipia_options *options, ipia_cloud **batch)
{
    cloud_layout layout = get_cloud_layout(*batch);
    layout.is_double = layout.has_normals = true;
    ipia_cloud *samples = nullptr;
    TRY(unify_winding(plan->faces, *batch));
    TRY(cloud_allocate(get_max_sample_count(plan->faces), layout, &samples));
    sample_faces(plan, *batch, 0, samples);
    if (!plan->faces->is_partial)
        log_message(options, IPIA_LOG_NOTE,
                    "the input is a mesh with %s faces, so %zu points were spread over those", kind,
                    samples->count);
    ipia_cloud_free(*batch);
    *batch = samples;
    return IPIA_OK;
}

static ipia_status append_samples(const face_sampling *plan, size_t sample_count,
                                  const ipia_options *options, ipia_cloud **batch)
{
    const size_t vertex_count = (*batch)->count;
    ipia_cloud *points = nullptr;
    TRY(cloud_allocate(vertex_count + sample_count, get_cloud_layout(*batch), &points));
    cloud_move_points(*batch, 0, points, 0, vertex_count);
    sample_faces(plan, *batch, vertex_count, points);
    log_message(options, IPIA_LOG_NOTE,
                "the input is a mesh with some long faces, so %zu points were added on those",
                points->count - vertex_count);
    points->excluded_count = (*batch)->excluded_count;
    ipia_cloud_free(*batch);
    *batch = points;
    return IPIA_OK;
}

/* Returns -1 if the vertices' normals mostly oppose the faces' winding, and otherwise 1. */
static double compute_normal_sign(const vertex_fan *fans, const ipia_cloud *vertices)
{
    double agreement = 0;
    for (size_t i = 0; vertices->normals && i < vertices->count; i++)
        for (size_t axis = 0; is_valid_normal(vertices->normals + 3 * i) && axis < 3; axis++)
            agreement += fans[i].normal[axis] * vertices->normals[3 * i + axis];
    return agreement < 0 ? -1 : 1;
}

static ipia_status derive_points_from_fans(face_sampling plan, vertex_fan *fans,
                                           const ipia_options *options, bool may_sample,
                                           ipia_cloud **batch)
{
    const face_list *faces = plan.faces;
    ipia_cloud *vertices = *batch;
    const size_t used_vertex_count = accumulate_vertex_fans(faces, vertices, fans);
    const face_statistics statistics = sum_area_and_volume(faces, vertices);
    plan.area = statistics.area;
    /* A point cloud may include a few faces, for a marker or a camera. */
    if ((used_vertex_count < vertices->count / 2 && !faces->is_triangle_soup) ||
        !(plan.area > 0 && isfinite(plan.area)))
        return IPIA_OK;
    const bool has_long_faces = statistics.long_area > LONG_AREA_FRACTION * plan.area,
               is_soup =
                   faces->is_triangle_soup ||
                   3 * (double)faces->count < SOUP_FACES_PER_VERTEX * (double)used_vertex_count;
    if (faces->is_triangle_soup ||
        (may_sample && (has_long_faces || is_soup || faces->count < MIN_DENSE_MESH_FACES)))
        return replace_vertices(&plan,
                                has_long_faces ? "long"
                                : is_soup      ? "loose"
                                               : "few",
                                options, batch);
    if (!has_usable_normals(vertices)) {
        free(vertices->normals);
        vertices->normals = nullptr;
        TRY(set_vertex_normals(fans, vertices));
    }
    /* The sparse faces are sampled at the vertex density of the other faces. */
    const size_t sample_count = (size_t)fmin((double)used_vertex_count * statistics.sparse_area /
                                                 fmax(plan.area - statistics.sparse_area, 0),
                                             (double)get_max_sample_count(faces));
    if (!may_sample || sample_count == 0)
        return IPIA_OK;
    plan.min_edge = statistics.sparse_edge;
    plan.area = statistics.sparse_area;
    plan.normal_sign = compute_normal_sign(fans, vertices);
    return append_samples(&plan, sample_count, options, batch);
}

ipia_status convert_mesh_to_points(face_list *faces, const ipia_options *options,
                                   const attribute_list *attributes, bool may_sample,
                                   ipia_cloud **batch)
{
    face_list pending_faces = *faces;
    faces->count = 0;
    if ((*batch)->view_directions)
        return IPIA_OK;
    TRY(triangulate_polygons(&pending_faces, *batch));
    vertex_fan *fans = calloc((*batch)->count + 1, sizeof *fans);
    const face_sampling plan = {
        .faces = &pending_faces, .attributes = attributes, .normal_sign = 1};
    const ipia_status status =
        fans ? derive_points_from_fans(plan, fans, options, may_sample, batch) : OUT_OF_MEMORY();
    free(fans);
    return status;
}
