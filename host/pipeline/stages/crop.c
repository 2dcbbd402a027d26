/* The stage that crops the mesh. The device finds the few faces that cross the crop region's
 * boundary, and the host cuts those. */
#include "kernels/common/crop/crop.h"
#include "host/algorithms/crop/cut_face.h"
#include "host/algorithms/measure/area_volume.h"
#include "host/io/import/crop/crop_region.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

constexpr double CUT_TOLERANCE =
    1e-4; /* in cells: a vertex this near the boundary counts as on it */

/* The state for one submesh. crop_submesh frees all the arrays. */
typedef struct crop_state {
    uint8_t *face_classes;  /* by face: FACE_OUTSIDE, FACE_INSIDE or FACE_CROSSED */
    uint32_t *seam_indices; /* by vertex: its index in the seam + 1, or 0 */
    uint32_t *new_indices;  /* by vertex: its index in the result + 1, or 0 if it is dropped */
    cut_list cuts;
    cut_vertex **new_vertices; /* the new vertices in `cuts`, sorted by id */
    size_t new_vertex_count;
    submesh result;
} crop_state;

static ipia_status classify_faces(device *dev, const crop_region *crop, const ipia_mesh *mesh,
                                  uint8_t *classes)
{
    const classify_crop_faces_args args = {
        .region = upload_crop_region(dev, crop),
        .vertices = device_map_input(dev, mesh->vertices, 3 * mesh->vertex_count * sizeof(double)),
        .faces = device_map_input(dev, mesh->faces, mesh->face_count * sizeof(triangle)),
        .classes = device_map_output(dev, classes, mesh->face_count)};
    LAUNCH_ARGS(dev, classify_crop_faces, mesh->face_count, &args);
    device_collect_output(dev, classes, args.classes, mesh->face_count);
    return dev->status;
}

static cut_vertex get_cut_vertex(const crop_state *c, const submesh *current_submesh, uint32_t v)
{
    const uint32_t seam_index = c->seam_indices[v];
    cut_vertex result = {.id = seam_index ? current_submesh->seam_keys[seam_index - 1]
                                          : hash_pair(v, 0),
                         .weights = {1},
                         .vertex = v,
                         .is_on_seam = seam_index > 0};
    memcpy(result.position, current_submesh->mesh->vertices + 3 * (size_t)v,
           sizeof result.position);
    return result;
}

static cut_vertex get_cut_corner(const crop_state *c, const submesh *current_submesh, size_t f,
                                 size_t k)
{
    cut_vertex corner = get_cut_vertex(c, current_submesh, current_submesh->mesh->faces[3 * f + k]);
    corner.face = (uint32_t)f;
    corner.weights[0] = 0;
    corner.weights[k] = 1;
    return corner;
}

static int compare_vertex_ids(const void *a, const void *b)
{
    const cut_vertex *p = *(cut_vertex *const *)a, *q = *(cut_vertex *const *)b;
    return p->id != q->id ? (p->id > q->id) - (p->id < q->id) : (p > q) - (p < q);
}

/* Cuts the crossed faces, flags the kept vertices in new_indices, and lists the new vertices. */
static ipia_status cut_faces(crop_state *c, const crop_region *crop, submesh *current_submesh)
{
    const ipia_mesh *mesh = current_submesh->mesh;
    for (size_t k = 0; k < current_submesh->seam_count; k++)
        c->seam_indices[current_submesh->seam_vertices[k]] = (uint32_t)k + 1;
    for (size_t f = 0; f < mesh->face_count; f++) {
        for (size_t k = 0; k < 3 && c->face_classes[f] == FACE_INSIDE; k++)
            c->new_indices[mesh->faces[3 * f + k]] = 1;
        if (c->face_classes[f] != FACE_CROSSED)
            continue;
        const cut_vertex face[3] = {get_cut_corner(c, current_submesh, f, 0),
                                    get_cut_corner(c, current_submesh, f, 1),
                                    get_cut_corner(c, current_submesh, f, 2)};
        TRY(cut_face(crop, CUT_TOLERANCE * mesh->report.cell_size, face, &c->cuts));
    }
    current_submesh->has_new_boundary = c->cuts.has_discarded;
    c->new_vertices = malloc((3 * c->cuts.count + 1) * sizeof(cut_vertex *));
    if (!c->new_vertices)
        return OUT_OF_MEMORY();
    for (size_t k = 0; k < 3 * c->cuts.count; k++) {
        cut_vertex *v = &c->cuts.faces[k / 3][k % 3];
        if (v->vertex == NO_INDEX)
            c->new_vertices[c->new_vertex_count++] = v;
        else
            c->new_indices[v->vertex] = 1;
    }
    qsort((void *)c->new_vertices, c->new_vertex_count, sizeof(cut_vertex *), compare_vertex_ids);
    return IPIA_OK;
}

/* Allocates the result's arrays, with capacity for all original and new elements. */
static ipia_status allocate_result(crop_state *c, const submesh *current_submesh)
{
    const ipia_mesh *source = current_submesh->mesh;
    const size_t vertex_capacity = source->vertex_count + c->new_vertex_count + 1,
                 seam_capacity = current_submesh->seam_count + c->new_vertex_count + 1;
    ipia_mesh *target = c->result.mesh;
    target->vertices = malloc(3 * vertex_capacity * sizeof(double));
    target->faces = malloc(3 * (source->face_count + c->cuts.count + 1) * sizeof(uint32_t));
    target->colors = source->colors ? malloc(3 * vertex_capacity) : NULL;
    target->normals = source->normals ? malloc(3 * vertex_capacity * sizeof(float)) : NULL;
    target->confidence = source->confidence ? malloc(vertex_capacity * sizeof(float)) : NULL;
    c->result.seam_vertices = malloc(seam_capacity * sizeof(uint32_t));
    c->result.seam_keys = malloc(seam_capacity * sizeof(uint64_t));
    const bool is_allocated =
        target->vertices && target->faces && !target->colors == !source->colors &&
        !target->normals == !source->normals && !target->confidence == !source->confidence &&
        c->result.seam_vertices && c->result.seam_keys;
    return is_allocated ? IPIA_OK : OUT_OF_MEMORY();
}

/* Appends `v` to `result`, with attributes interpolated from the source vertices `corners` by its
 * weights. */
static void add_vertex(const ipia_mesh *source, const uint32_t corners[3], const cut_vertex *v,
                       submesh *result)
{
    ipia_mesh *target = result->mesh;
    const size_t index = target->vertex_count++;
    float color[3] = {0.5F, 0.5F, 0.5F}, normal[3] = {0, 0, 0}, confidence = 0;
    for (size_t k = 0; k < 3; k++) {
        const size_t source_index = corners[k];
        for (size_t axis = 0; axis < 3 && v->weights[k] != 0; axis++) {
            color[axis] +=
                source->colors ? v->weights[k] * (float)source->colors[3 * source_index + axis] : 0;
            normal[axis] +=
                source->normals ? v->weights[k] * source->normals[3 * source_index + axis] : 0;
        }
        confidence += source->confidence ? v->weights[k] * source->confidence[source_index] : 0;
    }
    memcpy(target->vertices + 3 * index, v->position, sizeof v->position);
    for (size_t axis = 0; target->colors && axis < 3; axis++)
        target->colors[3 * index + axis] = (uint8_t)clamp(color[axis], 0, 255);
    if (target->normals) {
        normalize(normal);
        memcpy(target->normals + 3 * index, normal, sizeof normal);
    }
    if (target->confidence)
        target->confidence[index] = confidence;
    result->seam_vertices[result->seam_count] = (uint32_t)index;
    result->seam_keys[result->seam_count] = v->id;
    result->seam_count += v->is_on_seam;
}

static void fill_result(crop_state *c, const submesh *current_submesh)
{
    const ipia_mesh *source = current_submesh->mesh;
    ipia_mesh *target = c->result.mesh;
    for (uint32_t v = 0; v < source->vertex_count; v++) {
        if (!c->new_indices[v])
            continue;
        const cut_vertex kept = get_cut_vertex(c, current_submesh, v);
        add_vertex(source, (uint32_t[]){v, v, v}, &kept, &c->result);
        c->new_indices[v] = (uint32_t)target->vertex_count;
    }
    for (size_t k = 0; k < c->new_vertex_count; k++) {
        cut_vertex *v = c->new_vertices[k];
        if (k == 0 || v->id != c->new_vertices[k - 1]->id)
            add_vertex(source, source->faces + 3 * (size_t)v->face, v, &c->result);
        v->face = (uint32_t)target->vertex_count; /* `face` now holds the index in the result + 1 */
    }
    uint32_t *corner = target->faces;
    for (size_t k = 0; k < 3 * source->face_count; k++)
        if (c->face_classes[k / 3] == FACE_INSIDE)
            *corner++ = c->new_indices[source->faces[k]] - 1;
    for (size_t k = 0; k < 3 * c->cuts.count; k++) {
        const cut_vertex *v = &c->cuts.faces[k / 3][k % 3];
        *corner++ = (v->vertex == NO_INDEX ? v->face : c->new_indices[v->vertex]) - 1;
    }
    target->face_count = (size_t)(corner - target->faces) / 3;
}

/* Crops `current_submesh` in place, and leaves its old arrays in c->result. */
static ipia_status apply_crop(crop_state *c, pipeline *p, submesh *current_submesh)
{
    ipia_mesh *mesh = current_submesh->mesh, *cropped = c->result.mesh;
    TRY(classify_faces(p->job->dev, &p->field->crop, mesh, c->face_classes));
    TRY(cut_faces(c, &p->field->crop, current_submesh));
    TRY(allocate_result(c, current_submesh));
    fill_result(c, current_submesh);
    cropped->report = mesh->report;
    const ipia_mesh old_mesh = *mesh;
    *mesh = *cropped;
    *cropped = old_mesh;
    if (current_submesh->seam_vertices) {
        const submesh old_submesh = *current_submesh;
        *current_submesh = (submesh){.mesh = mesh,
                                     .seam_vertices = c->result.seam_vertices,
                                     .seam_count = c->result.seam_count,
                                     .seam_keys = c->result.seam_keys,
                                     .has_new_boundary = current_submesh->has_new_boundary};
        c->result = (submesh){.mesh = cropped,
                              .seam_vertices = old_submesh.seam_vertices,
                              .seam_keys = old_submesh.seam_keys};
    }
    mesh->report.vertex_count = mesh->vertex_count;
    mesh->report.face_count = mesh->face_count;
    measure_mesh(mesh, &p->field->input.domain.frame);
    return IPIA_OK;
}

static ipia_status crop_submesh(pipeline *p, submesh *current_submesh, const void *user)
{
    (void)user;
    const size_t vertex_capacity = current_submesh->mesh->vertex_count + 1;
    ipia_mesh result_mesh = {0};
    crop_state c = {.face_classes = malloc(current_submesh->mesh->face_count + 1),
                    .seam_indices = calloc(vertex_capacity, sizeof(uint32_t)),
                    .new_indices = calloc(vertex_capacity, sizeof(uint32_t)),
                    .result = {.mesh = &result_mesh}};
    const ipia_status status = c.face_classes && c.seam_indices && c.new_indices
                                   ? apply_crop(&c, p, current_submesh)
                                   : OUT_OF_MEMORY();
    void *const arrays[] = {c.face_classes,    c.seam_indices,         c.new_indices,
                            c.cuts.faces,      (void *)c.new_vertices, c.result.seam_vertices,
                            c.result.seam_keys};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        free(arrays[k]);
    free_mesh_arrays(&result_mesh);
    return status;
}

ipia_status crop_submeshes(pipeline *p)
{
    const ipia_field *field = p->field;
    TRY(p->store->for_each_submesh(
        p, &(submesh_task){.callback = crop_submesh, .user = NULL, .stage = STAGE_CROP}));
    if (p->submeshes.face_count == 0)
        return fail_disjoint_crop(&field->crop, field->uncropped_bounds.min,
                                  field->uncropped_bounds.max);
    p->is_mesh_open |= p->submeshes.was_cut;
    p->job->report->is_open = p->is_mesh_open;
    return p->store->for_each_submesh(p, &(submesh_task){.callback = recount_components,
                                                         .user = NULL,
                                                         .stage = STAGE_CROP,
                                                         .runs_once = true});
}
