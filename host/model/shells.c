/* A patch is a set of faces that are connected by manifold edges, and is oriented as one. A shell
 * is a closed patch, or the open patches that share non-manifold edges. */
#include "host/model/shells.h"

#include "host/base/sort.h"
#include "kernels/common/contour/components.h"

#include <stdlib.h>

/* An open patch is ambiguous if each winding has at least this fraction of its area. */
constexpr double AMBIGUOUS_MINORITY = 1.0 / 3;

/* The state of a patch, stored at the index of its first face. */
typedef struct patch_state {
    double areas[2]; /* wound like the first face, and opposite to it */
    uint32_t
        shell_index; /* this and the next two members describe the shell whose root is this patch */
    int32_t edge_balance; /* on the current edge: forward minus backward half-edges */
    bool is_open;
    bool is_odd;    /* it has an odd number of faces on the current edge */
    bool is_joined; /* it is part of a larger shell, or ends at a non-manifold edge */
} patch_state;

typedef struct mesh_topology {
    const indexed_triangles *mesh;
    uint32_t *welded; /* by vertex: the first vertex at its position */
    /* The half-edges, grouped by edge. Each is 4 * face + 2 * (it points to its lower vertex) + (it
     * is the last of its edge). */
    uint64_t *half_edges;
    size_t half_edge_count;
    /* Union-find over 2 * face + flip. After flattening: 2 * patch + (the face opposes the patch's
     * first face). */
    uint32_t *orientations;
    uint32_t *shell_roots; /* union-find over the patches */
    patch_state *patches;
} mesh_topology;

static ipia_status weld_vertices(const indexed_triangles *mesh, uint32_t *welded)
{
    const size_t slot_count = 2 * mesh->vertex_count + 1;
    uint32_t *slots = calloc(slot_count, sizeof *slots); /* a vertex + 1, or 0 */
    if (!slots)
        return OUT_OF_MEMORY();
    for (uint32_t v = 0; v < mesh->vertex_count; v++) {
        double position[3], other[3];
        load_point_position(mesh->vertices, v, position);
        uint64_t hash = 0, bits;
        for (int axis = 0; axis < 3; axis++) {
            memcpy(&bits, &(double){position[axis] + 0.0}, sizeof bits); /* -0 becomes 0 */
            hash = hash_pair(hash, bits);
        }
        welded[v] = is_finite_position(position) ? v : NO_INDEX;
        for (size_t slot = hash % slot_count; welded[v] == v; slot = (slot + 1) % slot_count) {
            if (!slots[slot]) {
                slots[slot] = v + 1;
                break;
            }
            load_point_position(mesh->vertices, slots[slot] - 1, other);
            if (other[0] == position[0] && other[1] == position[1] && other[2] == position[2])
                welded[v] = slots[slot] - 1;
        }
    }
    free(slots);
    return IPIA_OK;
}

/* Returns false for a face without three distinct, finite corners. */
static bool get_welded_corners(const mesh_topology *topology, size_t face, uint32_t corners[3])
{
    for (size_t k = 0; k < 3; k++) {
        const uint32_t v = topology->mesh->faces[3 * face + k];
        corners[k] = v < topology->mesh->vertex_count ? topology->welded[v] : NO_INDEX;
        if (corners[k] == NO_INDEX)
            return false;
    }
    return corners[0] != corners[1] && corners[1] != corners[2] && corners[2] != corners[0];
}

/* Sorts the half-edges by a counting sort on the lower vertex index, and then by the higher. */
static ipia_status sort_half_edges(mesh_topology *topology)
{
    uint32_t *offsets = calloc(topology->mesh->vertex_count + 2, sizeof *offsets), corners[3];
    if (!offsets)
        return OUT_OF_MEMORY();
    for (int pass = 0; pass < 2; pass++) {
        for (size_t face = 0; face < topology->mesh->face_count; face++) {
            const bool is_valid = get_welded_corners(topology, face, corners);
            for (size_t k = 0; is_valid && k < 3; k++) {
                const uint32_t from = corners[k], to = corners[(k + 1) % 3];
                const size_t lower = from < to ? from : to, higher = from < to ? to : from;
                if (pass == 0)
                    offsets[lower + 2]++;
                else
                    topology->half_edges[offsets[lower + 1]++] =
                        higher << 32 | (2 * face + (to < from));
            }
        }
        for (size_t v = 0; pass == 0 && v < topology->mesh->vertex_count; v++)
            offsets[v + 2] += offsets[v + 1];
    }
    topology->half_edge_count = offsets[topology->mesh->vertex_count];
#pragma omp parallel for if (topology->mesh->vertex_count > 16384)
    for (size_t v = 0; v < topology->mesh->vertex_count; v++) {
        uint64_t *keys = topology->half_edges + offsets[v];
        const size_t count = offsets[v + 1] - offsets[v];
        sort_keys(keys, count);
        for (size_t k = 0; k < count; k++)
            keys[k] = (keys[k] & UINT32_MAX) << 1 |
                      (k + 1 == count || keys[k] >> 32 != keys[k + 1] >> 32);
    }
    free(offsets);
    return IPIA_OK;
}

/* Returns the index after the last half-edge of the edge that starts at `begin`. */
static size_t find_edge_end(const mesh_topology *topology, size_t begin)
{
    while (!(topology->half_edges[begin] & 1))
        begin++;
    return begin + 1;
}

static void reset_labels(uint32_t *labels, size_t count)
{
    for (size_t i = 0; i < count; i++)
        labels[i] = (uint32_t)i;
}

/* A parent's index never exceeds its child's, so one pass points each label at its root. */
static void flatten_labels(uint32_t *labels, size_t count)
{
    for (size_t i = 0; i < count; i++)
        labels[i] = labels[labels[i]];
}

static uint32_t get_patch(const mesh_topology *topology, size_t face)
{
    return topology->orientations[2 * face] / 2;
}

/* A non-orientable patch joins each face with its own flip, and so keeps its winding. */
static void find_patches(const mesh_topology *topology)
{
    reset_labels(topology->orientations, 2 * topology->mesh->face_count);
    for (size_t begin = 0, end = 0; begin < topology->half_edge_count; begin = end) {
        end = find_edge_end(topology, begin);
        /* Faces agree if they run along their edge in opposite directions. */
        for (uint32_t flip = 0; end - begin == 2 && flip < 2; flip++)
            union_sets(topology->orientations, (uint32_t)(topology->half_edges[begin] >> 1) ^ flip,
                       (uint32_t)(topology->half_edges[begin + 1] >> 1) ^ flip ^ 1);
    }
    flatten_labels(topology->orientations, 2 * topology->mesh->face_count);
}

static void join_patches(const mesh_topology *topology)
{
    reset_labels(topology->shell_roots, topology->mesh->face_count);
    for (size_t begin = 0, end = 0; begin < topology->half_edge_count; begin = end) {
        end = find_edge_end(topology, begin);
        if (end - begin <= 2)
            continue;
        for (size_t k = begin; k < end; k++)
            topology->patches[get_patch(topology, topology->half_edges[k] >> 2)].is_odd ^= true;
        uint32_t previous = NO_INDEX;
        for (size_t k = begin; k < end; k++) {
            const uint32_t patch = get_patch(topology, topology->half_edges[k] >> 2);
            if (!topology->patches[patch].is_odd)
                continue;
            topology->patches[patch].is_odd = false;
            topology->patches[patch].is_joined = true;
            if (previous != NO_INDEX)
                union_sets(topology->shell_roots, previous, patch);
            previous = patch;
        }
    }
    flatten_labels(topology->shell_roots, topology->mesh->face_count);
}

static patch_state *get_shell(const mesh_topology *topology, size_t face)
{
    return &topology->patches[topology->shell_roots[get_patch(topology, face)]];
}

static bool is_in_minority(const mesh_topology *topology, size_t face)
{
    const double *areas = topology->patches[get_patch(topology, face)].areas;
    return (topology->orientations[2 * face] & 1) != (areas[1] > areas[0]);
}

/* A shell is closed if its half-edges cancel on every edge, once the faces of minority winding are
 * flipped. */
static void find_open_shells(const mesh_topology *topology)
{
    for (size_t begin = 0, end = 0; begin < topology->half_edge_count; begin = end) {
        end = find_edge_end(topology, begin);
        for (size_t k = begin; k < end; k++) {
            const size_t face = topology->half_edges[k] >> 2;
            get_shell(topology, face)->edge_balance +=
                (topology->half_edges[k] >> 1 & 1) != is_in_minority(topology, face) ? 1 : -1;
        }
        for (size_t k = begin; k < end; k++) {
            patch_state *shell = get_shell(topology, topology->half_edges[k] >> 2);
            shell->is_open |= shell->edge_balance != 0;
            shell->edge_balance = 0;
        }
    }
}

/* Returns the area of a face, and sets the signed volume of its tetrahedron with vertex `apex`. */
static double measure_face(const indexed_triangles *mesh, size_t face, uint32_t apex,
                           double *volume)
{
    double corners[3][3], origin[3], squared_length = 0;
    load_point_position(mesh->vertices, apex, origin);
    for (size_t k = 0; k < 3; k++)
        load_point_position(mesh->vertices, mesh->faces[3 * face + k], corners[k]);
    *volume = 0;
    for (int axis = 0; axis < 3; axis++) {
        const int u = (axis + 1) % 3, v = (axis + 2) % 3;
        const double normal = (corners[1][u] - corners[0][u]) * (corners[2][v] - corners[0][v]) -
                              (corners[1][v] - corners[0][v]) * (corners[2][u] - corners[0][u]);
        squared_length += normal * normal;
        *volume += normal * (corners[0][axis] - origin[axis]) / 6;
    }
    return sqrt(squared_length) / 2;
}

/* Sums the areas of the patches, and returns their total. */
static double measure_patches(const mesh_topology *topology)
{
    double total_area = 0, volume = 0;
    uint32_t corners[3];
    for (size_t face = 0; face < topology->mesh->face_count; face++) {
        const double area = get_welded_corners(topology, face, corners)
                                ? measure_face(topology->mesh, face, corners[0], &volume)
                                : 0;
        topology->patches[get_patch(topology, face)].areas[topology->orientations[2 * face] & 1] +=
            area;
        total_area += area;
    }
    return total_area;
}

/* Assigns indices to the closed shells, and returns the area of the patches with ambiguous
 * orientation. */
static double classify_patches(const mesh_topology *topology, shell_set *result)
{
    double ambiguous_area = 0;
    for (size_t face = 0; face < topology->mesh->face_count; face++) {
        patch_state *patch = &topology->patches[face];
        const patch_state *shell = get_shell(topology, face);
        const double area = patch->areas[0] + patch->areas[1];
        const bool is_closed = !shell->is_open && (area > 0 || patch->is_joined);
        patch->shell_index =
            patch == shell && is_closed ? (uint32_t)result->shell_count++ : NO_INDEX;
        result->has_open_faces |= area > 0 && !is_closed;
        if ((!is_closed || patch->is_joined) &&
            fmin(patch->areas[0], patch->areas[1]) >= AMBIGUOUS_MINORITY * area)
            ambiguous_area += area;
    }
    return ambiguous_area;
}

static void flip_faces(const mesh_topology *topology, const shell_set *result)
{
    const indexed_triangles *mesh = topology->mesh;
    for (size_t face = 0; face < mesh->face_count; face++) {
        const patch_state *root = get_shell(topology, face);
        const bool is_flipped = is_in_minority(topology, face);
        if (is_flipped)
            flip_face(mesh->faces + 3 * face);
        result->face_shells[face] = root->shell_index;
        if (root->shell_index == NO_INDEX)
            continue;
        closed_shell *shell = &result->shells[root->shell_index];
        double volume = 0;
        measure_face(mesh, face, mesh->faces[3 * (root - topology->patches)], &volume);
        shell->volume += volume;
        shell->face_count++;
        shell->was_mixed |= is_flipped && !root->is_joined;
    }
    for (size_t face = 0; face < mesh->face_count; face++) {
        const uint32_t index = result->face_shells[face];
        if (index != NO_INDEX && result->shells[index].was_mixed &&
            result->shells[index].volume < 0)
            flip_face(mesh->faces + 3 * face);
    }
    for (closed_shell *shell = result->shells; shell < result->shells + result->shell_count;
         shell++)
        shell->volume = shell->was_mixed ? fabs(shell->volume) : shell->volume;
}

static ipia_status analyze_topology(mesh_topology *topology, shell_set *result)
{
    TRY(weld_vertices(topology->mesh, topology->welded));
    TRY(sort_half_edges(topology));
    find_patches(topology);
    join_patches(topology);
    const double total_area = measure_patches(topology);
    find_open_shells(topology);
    const double ambiguous_area = classify_patches(topology, result);
    result->ambiguous_fraction = total_area > 0 ? ambiguous_area / total_area : 0;
    result->shells = calloc(result->shell_count + 1, sizeof *result->shells);
    if (!result->shells)
        return OUT_OF_MEMORY();
    flip_faces(topology, result);
    return IPIA_OK;
}

ipia_status orient_shells(const indexed_triangles *mesh, shell_set *result)
{
    *result = (shell_set){};
    if (mesh->face_count > UINT32_MAX / 3)
        return FAIL(IPIA_ERROR_LIMIT, "%zu faces are more than the limit of %u", mesh->face_count,
                    UINT32_MAX / 3);
    const size_t capacity = mesh->face_count + 1;
    mesh_topology topology = {.mesh = mesh,
                              .welded = malloc((mesh->vertex_count + 1) * sizeof(uint32_t)),
                              .half_edges = malloc(3 * capacity * sizeof(uint64_t)),
                              .orientations = malloc(2 * capacity * sizeof(uint32_t)),
                              .shell_roots = malloc(capacity * sizeof(uint32_t)),
                              .patches = calloc(capacity, sizeof(patch_state))};
    result->face_shells = malloc(capacity * sizeof(uint32_t));
    const ipia_status status = topology.welded && topology.half_edges && topology.orientations &&
                                       topology.shell_roots && topology.patches &&
                                       result->face_shells
                                   ? analyze_topology(&topology, result)
                                   : OUT_OF_MEMORY();
    free(topology.welded);
    free(topology.half_edges);
    free(topology.orientations);
    free(topology.shell_roots);
    free(topology.patches);
    return status;
}

void free_shell_set(const shell_set *shells)
{
    free(shells->face_shells);
    free(shells->shells);
}
