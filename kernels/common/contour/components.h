/* The connected components of a mesh, by a lock-free union-find, and the selection of the
 * components that contain points. The lower index always becomes the root, so the labels do not
 * depend on the order of the threads. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_COMPONENTS_H
#define IPIA_KERNELS_COMMON_CONTOUR_COMPONENTS_H

#include "kernels/common/contour/marching_cubes.h"

typedef struct label_components_args {
    const triangle *triangles;
    const float
        *support; /* or NULL. If given, only vertices on one side of `threshold` are joined */
    float threshold;
    bool joins_below;
    uint32_t *labels;
} label_components_args;

typedef label_components_args init_component_labels_args;
typedef label_components_args merge_components_args;
typedef label_components_args flatten_component_labels_args;

/* Merges the sets of u and v by Rem's algorithm: it ascends from the node with the higher parent
 * until the parents are equal. So the root of a large component is never accessed. If all threads
 * ended at that root, they would contend for its cache line, and 16 would be hardly faster than
 * one. */
KERNEL void union_sets(uint32_t *parents, uint32_t u, uint32_t v)
{
    for (;;) {
        const uint32_t parent_u = atomic_load_u32(&parents[u]),
                       parent_v = atomic_load_u32(&parents[v]);
        if (parent_u == parent_v)
            return;
        const uint32_t node = parent_u > parent_v ? u : v,
                       max_parent = parent_u > parent_v ? parent_u : parent_v;
        v = parent_u > parent_v ? parent_v : parent_u;
        u = atomic_load_u32(&parents[max_parent]);
        if (u == max_parent && atomic_compare_exchange_u32(&parents[max_parent], max_parent, v))
            return;
        if (u != max_parent)
            atomic_store_u32(&parents[node], u);
    }
}

/* For each vertex: makes it the root of its own set. */
KERNEL void init_component_labels(const init_component_labels_args *a, size_t v)
{
    a->labels[v] = (uint32_t)v;
}

/* For each triangle: merges the sets of its vertices. The pairs are collected first, without a
 * branch. */
KERNEL void merge_components(const merge_components_args *a, uint32_t first, uint32_t count)
{
    uint32_t pairs[2 * WORD_BATCH_SIZE + 1][2], pair_count = 0;
    for (uint32_t t = first; t < first + count; t++) {
        const uint32_t *v = a->triangles[t].vertex;
        uint32_t is_included[3] = {1, 1, 1};
        if (a->support)
            UNROLL for (int k = 0; k < 3; k++) is_included[k] =
                (a->support[v[k]] < a->threshold) == a->joins_below;
        pairs[pair_count][0] = v[0];
        pairs[pair_count][1] = v[1];
        pair_count += is_included[0] & is_included[1];
        pairs[pair_count][0] = v[is_included[1]];
        pairs[pair_count][1] = v[2];
        pair_count += (is_included[0] | is_included[1]) & is_included[2];
    }
    for (uint32_t k = 0; k < pair_count; k++)
        union_sets(a->labels, pairs[k][0], pairs[k][1]);
}

/* For each vertex: sets its label to its root. It compresses no other path, since that could
 * overwrite a final label. */
KERNEL void flatten_component_labels(const flatten_component_labels_args *a, size_t v)
{
    uint32_t root = (uint32_t)v;
    while (atomic_load_u32(&a->labels[root]) != root)
        root = atomic_load_u32(&a->labels[root]);
    atomic_store_u32(&a->labels[v], root);
}

/* The totals that determine which components are kept. */
typedef struct component_totals {
    uint32_t point_count, max_point_count, kept_count;
} component_totals;

typedef struct select_components_args {
    const uint32_t *labels, *point_counts;
    const float *support; /* or NULL. Vertices below `threshold` are neither counted nor kept */
    float threshold;
    uint32_t vertex_count, run_length;
    uint32_t *component_point_counts; /* by root vertex */
    component_totals *totals;
    uint32_t *is_kept; /* 1 or 0 for each vertex */
} select_components_args;

typedef select_components_args count_component_points_args;
typedef select_components_args sum_component_points_args;
typedef select_components_args flag_kept_components_args;

/* For each run of run_length vertices: adds their point counts to their components' counts.
 * Consecutive vertices are mostly in one component, and then share one atomic addition. */
KERNEL void count_component_points(const count_component_points_args *a, size_t item)
{
    const size_t first = item * a->run_length;
    const size_t end =
        first + a->run_length < a->vertex_count ? first + a->run_length : a->vertex_count;
    uint32_t point_count = 0;
    for (size_t v = first; v < end; v++) {
        point_count += !a->support || a->support[v] >= a->threshold ? a->point_counts[v] : 0;
        if (v + 1 == end || a->labels[v + 1] != a->labels[v]) {
            if (point_count)
                atomic_add_u32(&a->component_point_counts[a->labels[v]], point_count);
            point_count = 0;
        }
    }
}

/* For each root vertex: adds its component's point count to the total and to the maximum. */
KERNEL void sum_component_points(const sum_component_points_args *a, size_t v)
{
    if (a->component_point_counts[v]) {
        atomic_add_u32(&a->totals->point_count, a->component_point_counts[v]);
        atomic_max_u32(&a->totals->max_point_count, a->component_point_counts[v]);
    }
}

/* Returns the point count that a component needs in order to be kept: a thousandth of the total,
 * clamped so that a small object in a large scan is kept and a blob around a few outliers is
 * dropped. The largest component always qualifies. */
KERNEL uint32_t get_min_component_points(const component_totals *totals)
{
    const uint32_t min_count = (uint32_t)clamp((float)totals->point_count / 1000, 8, 16);
    return min_count < totals->max_point_count ? min_count : totals->max_point_count;
}

/* For each vertex: sets `is_vertex_kept` if its component has enough points. Also counts the kept
 * components. */
KERNEL void flag_kept_components(const flag_kept_components_args *a, size_t v)
{
    const uint32_t point_count = a->component_point_counts[a->labels[v]];
    const bool has_enough_points =
        point_count > 0 && point_count >= get_min_component_points(a->totals);
    a->is_kept[v] = has_enough_points;
    if (has_enough_points && a->labels[v] == v)
        atomic_add_u32(&a->totals->kept_count, 1);
}

#endif
