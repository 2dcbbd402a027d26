/* Concave polygons are triangulated by ear clipping, in the plane of their Newell normal. */
#include "host/io/import/triangulation.h"

#include "host/base/sort.h"

#include <stdlib.h>

/* A corner is straight, within the rounding of a file's digits, if the sine of its angle is below
 * this. */
constexpr double STRAIGHT_SINE = 1e-5;

static void grow_face_list(face_list *faces)
{
    const size_t capacity = 2 * faces->capacity + 1024;
    uint32_t *corners = realloc(faces->corners, 3 * capacity * sizeof *corners);
    faces->corners = corners ? corners : faces->corners;
    bool *flags = realloc(faces->continues_polygon, capacity * sizeof *flags);
    faces->continues_polygon = flags ? flags : faces->continues_polygon;
    faces->failed = !corners || !flags;
    faces->capacity = capacity;
}

void add_polygon_corner(face_list *faces, size_t k, double vertex)
{
    const uint32_t corner = vertex >= 0 && vertex < UINT32_MAX ? (uint32_t)vertex : UINT32_MAX;
    if (k >= 2 && faces->count == faces->capacity && !faces->failed)
        grow_face_list(faces);
    if (k >= 2 && !faces->failed) {
        faces->continues_polygon[faces->count] = k > 2;
        memcpy(faces->corners + 3 * faces->count++,
               (uint32_t[]){faces->first_vertex, faces->last_vertex, corner}, 3 * sizeof corner);
    }
    faces->first_vertex = k ? faces->first_vertex : corner;
    faces->last_vertex = corner;
}

void free_face_list(const face_list *faces)
{
    free(faces->corners);
    free(faces->continues_polygon);
}

/* A node of the polygon's doubly linked list. The polygon runs counterclockwise in `xy`. */
typedef struct polygon_corner {
    double xy[2];
    uint32_t vertex;
    bool is_clipped;
    struct polygon_corner *previous, *next;
} polygon_corner;

typedef struct reflex_entry {
    double x; /* the first member, so that compare_doubles sorts by it */
    const polygon_corner *corner;
} reflex_entry;

typedef struct polygon {
    polygon_corner *corners;
    reflex_entry *reflex; /* the corners that were not convex at the start, sorted by x */
    size_t corner_count, reflex_count, capacity;
} polygon;

/* Returns twice the signed area of the triangle abc. */
static double compute_double_area(const polygon_corner *a, const polygon_corner *b,
                                  const polygon_corner *c)
{
    return (b->xy[0] - a->xy[0]) * (c->xy[1] - a->xy[1]) -
           (b->xy[1] - a->xy[1]) * (c->xy[0] - a->xy[0]);
}

static bool is_coincident(const polygon_corner *a, const polygon_corner *b)
{
    return a->xy[0] == b->xy[0] && a->xy[1] == b->xy[1];
}

static bool is_straight(const polygon_corner *b)
{
    const polygon_corner *a = b->previous, *c = b->next;
    return fabs(compute_double_area(a, b, c)) <=
           STRAIGHT_SINE * hypot(b->xy[0] - a->xy[0], b->xy[1] - a->xy[1]) *
               hypot(b->xy[0] - c->xy[0], b->xy[1] - c->xy[1]);
}

/* Loads the corners of `fan`, and projects them to 2D. Returns false if one is missing or not
 * finite. */
static bool project_polygon(const uint32_t *fan, const ipia_cloud *vertices, polygon *outline)
{
    const size_t count = outline->corner_count;
    double origin[3], previous[3] = {}, position[3], normal[3] = {};
    for (size_t k = 0; k < count; k++) {
        outline->corners[k] =
            (polygon_corner){.vertex = fan[k < 2 ? k : 3 * (k - 2) + 2],
                             .previous = &outline->corners[k ? k - 1 : count - 1],
                             .next = &outline->corners[k + 1 < count ? k + 1 : 0]};
        if (outline->corners[k].vertex >= vertices->count)
            return false;
        cloud_get_point(vertices, fan[0], origin);
        cloud_get_point(vertices, outline->corners[k].vertex, position);
        for (int axis = 0; axis < 3; axis++)
            position[axis] -= origin[axis];
        for (int axis = 0; axis < 3; axis++)
            normal[axis] += previous[(axis + 1) % 3] * position[(axis + 2) % 3] -
                            previous[(axis + 2) % 3] * position[(axis + 1) % 3];
        memcpy(previous, position, sizeof previous);
    }
    int major_axis = fabs(normal[1]) > fabs(normal[0]);
    major_axis = fabs(normal[2]) > fabs(normal[major_axis]) ? 2 : major_axis;
    if (!is_finite_position(normal) || normal[major_axis] == 0)
        return false;
    /* Each corner moves along the normal, onto the coordinate plane of the two minor axes. */
    for (size_t k = 0; k < count; k++) {
        cloud_get_point(vertices, outline->corners[k].vertex, position);
        const double height = (position[major_axis] - origin[major_axis]) / normal[major_axis];
        for (int j = 0; j < 2; j++) {
            const int axis = (major_axis + 1 + (normal[major_axis] > 0 ? j : 1 - j)) % 3;
            outline->corners[k].xy[j] = position[axis] - origin[axis] - height * normal[axis];
        }
    }
    return true;
}

static bool is_fan_inside(const polygon *outline)
{
    for (size_t k = 2; k < outline->corner_count; k++)
        if (compute_double_area(outline->corners, &outline->corners[k - 1], &outline->corners[k]) <
            0)
            return false;
    return true;
}

/* A corner that coincides with one of the ear's is the other side of a bridge to a hole. */
static bool is_ear(const polygon *outline, const polygon_corner *b)
{
    const polygon_corner *a = b->previous, *c = b->next;
    if (compute_double_area(a, b, c) <= 0)
        return false;
    const double min_x = fmin(a->xy[0], fmin(b->xy[0], c->xy[0])),
                 max_x = fmax(a->xy[0], fmax(b->xy[0], c->xy[0]));
    size_t begin = 0;
    for (size_t end = outline->reflex_count; begin < end;) {
        const size_t middle = (begin + end) / 2;
        if (outline->reflex[middle].x < min_x)
            begin = middle + 1;
        else
            end = middle;
    }
    for (size_t k = begin; k < outline->reflex_count && outline->reflex[k].x <= max_x; k++) {
        const polygon_corner *q = outline->reflex[k].corner;
        if (!q->is_clipped && compute_double_area(a, b, q) >= 0 &&
            compute_double_area(b, c, q) >= 0 && compute_double_area(c, a, q) >= 0 &&
            !is_coincident(q, a) && !is_coincident(q, b) && !is_coincident(q, c))
            return false;
    }
    return true;
}

/* Which corners may be clipped. Each mode applies once the previous one finds no corner: a straight
 * corner gives a zero-area triangle, and only a self-intersecting polygon has neither kind. */
typedef enum clip_mode { CLIP_EARS, CLIP_STRAIGHT, CLIP_ANY } clip_mode;

static void clip_ears(polygon *outline, uint32_t *triangles)
{
    outline->reflex_count = 0;
    for (const polygon_corner *b = outline->corners; b < outline->corners + outline->corner_count;
         b++)
        if (compute_double_area(b->previous, b, b->next) <= 0 || is_straight(b))
            outline->reflex[outline->reflex_count++] = (reflex_entry){b->xy[0], b};
    qsort(outline->reflex, outline->reflex_count, sizeof *outline->reflex, compare_doubles);
    polygon_corner *b = outline->corners;
    clip_mode mode = CLIP_EARS;
    for (size_t remaining = outline->corner_count, rejected_count = 0; remaining >= 3;) {
        if (rejected_count == remaining) {
            mode++;
            rejected_count = 0;
        }
        if (mode < CLIP_ANY && !(is_straight(b) ? mode == CLIP_STRAIGHT : is_ear(outline, b))) {
            rejected_count++;
            b = b->next;
            continue;
        }
        *triangles++ = b->previous->vertex;
        *triangles++ = b->vertex;
        *triangles++ = b->next->vertex;
        b->is_clipped = true;
        b->previous->next = b->next;
        b->next->previous = b->previous;
        b = b->next->next; /* skipping one corner keeps the ears small */
        remaining--;
        rejected_count = 0;
    }
}

static ipia_status triangulate_fans(face_list *faces, const ipia_cloud *vertices, polygon *outline)
{
    for (size_t begin = 0, end = 1; begin < faces->count; begin = end++) {
        while (end < faces->count && faces->continues_polygon[end])
            end++;
        outline->corner_count = end - begin + 2;
        if (outline->corner_count == 3)
            continue;
        if (outline->corner_count > outline->capacity) {
            free(outline->corners);
            free(outline->reflex);
            outline->capacity = 2 * outline->corner_count;
            outline->corners = malloc(outline->capacity * sizeof *outline->corners);
            outline->reflex = malloc(outline->capacity * sizeof *outline->reflex);
            if (!outline->corners || !outline->reflex)
                return OUT_OF_MEMORY();
        }
        if (project_polygon(faces->corners + 3 * begin, vertices, outline) &&
            !is_fan_inside(outline))
            clip_ears(outline, faces->corners + 3 * begin);
    }
    return IPIA_OK;
}

ipia_status triangulate_polygons(face_list *faces, const ipia_cloud *vertices)
{
    polygon scratch = {};
    const ipia_status status =
        faces->failed ? OUT_OF_MEMORY() : triangulate_fans(faces, vertices, &scratch);
    free(scratch.corners);
    free(scratch.reflex);
    return status;
}
