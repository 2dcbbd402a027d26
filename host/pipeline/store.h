/* The storage interface of the pipeline. The memory store holds the scan as one region, and the
 * disk store as many tiles.
 *
 * A stage does not depend on the kind of store. It passes a task with a callback, and the store
 * invokes the callback for each batch, point range, region or submesh. */
#ifndef IPIA_HOST_PIPELINE_STORE_H
#define IPIA_HOST_PIPELINE_STORE_H

#include "host/algorithms/normals/normals.h"
#include "host/model/mesh.h"

typedef struct pipeline pipeline;

/* A task on the batches of the input cloud. If `callback` sets `*replacement`, that cloud replaces
 * the batch. */
typedef struct batch_task {
    ipia_status (*callback)(const ipia_cloud *batch, const void *user, void *result,
                            ipia_cloud **replacement);
    const void *user;
    /* Each batch writes a zero-initialized result of `result_bytes`. `reduce` adds each result to
     * `accumulator`, in batch order. */
    size_t result_bytes;
    void (*reduce)(void *accumulator, const void *result);
    void *accumulator;
    bool modifies_batches; /* the callback may set `*replacement` */
    /* If nonzero, the cloud must be passed as one batch, and the task needs this many bytes per
     * point. */
    double unsplit_point_bytes;
    /* The callback reads the points on the device, so a store may keep them there. */
    bool uses_device;
} batch_task;

/* An array of records of one type, in device memory. */
typedef struct row_list {
    void *rows;
    size_t count;
} row_list;

/* A range of the sorted points. It represents the indices [first_index, end_index) of the global
 * order. */
typedef struct sorted_range {
    sorted_points sorted;
    size_t first_index, end_index;
} sorted_range;

/* A task on ranges of the sorted points. `callback` returns the rows that it computes for one
 * range. */
typedef struct sorted_range_task {
    row_list (*callback)(pipeline *p, const sorted_range *range, const void *user);
    const void *user;
    int depth; /* ranges are split only between the cells of this level */
    size_t row_bytes;
    size_t max_rows; /* above this many rows, a store may return only their count */
} sorted_range_task;

/* An axis-aligned box in the domain, in fixed-point units. */
typedef page domain_box;
#define WHOLE_DOMAIN ((domain_box){.max = {UINT32_MAX, UINT32_MAX, UINT32_MAX}})

/* A subset of the finest samples, with their statistics. Use `memory_read_samples` to access its
 * halo. */
typedef struct sample_region {
    sample_level owned;
    /* The outputs of a stage. `rewritten` replaces the region's samples, and is either `owned` or a
     * new array. `added_points` may lie anywhere in the domain. */
    sample_level rewritten;
    point *added_points;
    uint32_t *added_colors, added_count;
} sample_region;

/* A task on the regions of the finest level. */
typedef struct region_task {
    ipia_status (*callback)(pipeline *p, sample_region *target, const void *user);
    const void *user;
    double bytes_per_sample; /* pool memory that the callback needs */
    /* For a task that adds points: the support radius of the samples generated from them, and an
     * output for their total count. */
    float added_radius;
    size_t *added_count;
} region_task;

typedef void (*sample_reader)(device *dev, const sample_level *level, void *user);

/* A task on the submeshes. */
typedef struct submesh_task {
    ipia_status (*callback)(pipeline *p, submesh *submesh, const void *user);
    const void *user;
    stage stage;
    bool needs_merged_mesh; /* the submeshes are first merged into one, and stay merged */
    bool runs_once;         /* the callback runs once, on one rank, with a NULL submesh; it uses
                               `visit_data` */
    bool keeps_area_volume; /* the area and the volume are not recomputed */
} submesh_task;

/* Visits the batches of the original cloud, without cloud_finalize, if `visit_batch` is set.
 * Otherwise it visits the submeshes. */
typedef struct store_visitor {
    ipia_status (*visit_batch)(const ipia_cloud *batch, void *user);
    ipia_status (*visit_submesh)(const submesh *submesh, void *user);
    void *user;
} store_visitor;

/* Totals over the stored submeshes. */
typedef struct submesh_totals {
    size_t face_count, seam_vertex_count;
    double max_merged_faces; /* the maximum face count of a merged mesh */
    bool was_cut;            /* the latest stage cut faces */
} submesh_totals;

typedef struct store_ops {
    /* ---- Points ---- */
    ipia_status (*for_each_batch)(pipeline *p, const batch_task *task);
    ipia_status (*sort_points)(pipeline *p, const domain_frame *frame, int depth);
    /* Concatenates the rows of all ranges into `rows`, in order. If `rows` is NULL, they are
     * samples, which become the finest level and replace the points. */
    ipia_status (*for_each_range)(pipeline *p, const sorted_range_task *task, row_list *rows);
    /* Fails if the chosen cell size needs more memory or disk space than is available. */
    ipia_status (*check_capacity)(pipeline *p);

    /* ---- Samples ---- */
    /* Rebuilds the coarser levels, since the other operations modify only the finest. If
     * `with_stats` is set, every level gets sample statistics. */
    ipia_status (*update_pyramid)(pipeline *p, bool with_stats);
    /* Estimates and orients the normals. Unlike a region task, this builds a graph that spans the
     * regions. */
    ipia_status (*orient_normals)(pipeline *p, const normal_parameters *parameters,
                                  orientation_result *result);
    ipia_status (*for_each_region)(pipeline *p, const region_task *task);
    /* Passes to `read` the samples of level `depth` that lie in `box`, and possibly others. */
    void (*read_samples)(pipeline *p, int depth, const domain_box *box, sample_reader read,
                         void *user);

    /* ---- The spline ---- */
    /* Fits at least one more level, and advances `fitted_depth`. */
    ipia_status (*fit_next_level)(pipeline *p);

    /* ---- The mesh ---- */
    /* Meshes each region with extract_surface, trims the result, and records the counts in the
     * report. */
    ipia_status (*extract_submeshes)(pipeline *p);
    ipia_status (*for_each_submesh)(pipeline *p, const submesh_task *task);
    /* Must be called from a submesh task. The cloud is available only if needs_input_points is
     * true. */
    ipia_status (*visit_data)(pipeline *p, const store_visitor *visitor);
} store_ops;

#endif
