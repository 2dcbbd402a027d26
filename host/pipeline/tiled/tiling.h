/* Out-of-core reconstruction, in tiles on disk. docs/large-scans.md describes its passes.
 *
 * A pass is a list of jobs that is distributed among the ranks. All other code runs identically on
 * every rank, so all ranks make the same decisions. */
#ifndef IPIA_HOST_PIPELINE_TILED_TILING_H
#define IPIA_HOST_PIPELINE_TILED_TILING_H

#include "host/io/writers/mesh_source.h"
#include "host/pipeline/pipeline.h"
#include "host/storage/budget.h"
#include "host/storage/fetch.h"
#include "kernels/common/tiles/stored_bricks.h"

/* The global result of matching the seam vertices and scoring the connected components. */
typedef struct seam_summary {
    size_t component_count, unmatched_count;
    uint32_t min_score;
    float min_coverage; /* the trimming threshold, or -1 if the surface is not trimmed */
} seam_summary;

typedef struct disk_store {
    pipeline base;
    table_set tables;
    memory_plan plan;
    job job;
    ipia_context *context; /* a counted reference that keeps the device of `job` alive */
    ipia_cloud cloud;      /* the metadata only; the points are on disk */

    struct domain_frame sort_frame;
    uint32_t page_size;
    bool pyramid_is_valid;   /* the coarser levels of the samples are up to date */
    ipia_field global_field; /* the field data that all tiles share; it has no device memory */
    seam_summary seams;
    size_t submesh_count;
    ipia_field tile_field; /* the field of the tile that is being processed */
    ipia_mesh merged_mesh; /* on rank 0, after a stage has requested the merged mesh */
    bool is_merged;        /* set on every rank once the mesh is merged */
    double progress;
    bool in_job; /* outside a job, only rank 0 logs */
} disk_store;

static inline disk_store *get_disk_store(pipeline *p)
{
    return (disk_store *)p;
}

/* ---- passes.c ---- */

/* The pool is empty when a job starts, and is reset when it ends, so a job need not free device
 * memory. */
typedef ipia_status (*job_callback)(disk_store *store, size_t job_index, const void *user);
typedef ipia_status (*tile_callback)(disk_store *store, key_range range, const void *user);

/* The pool memory that a pass needs for each record of a paged table. */
typedef struct table_cost {
    int table;
    double bytes_per_record;
} table_cost;
enum { MAX_TABLE_COSTS = 4 };

typedef struct pass_config {
    stage stage;
    double progress_fraction; /* the fraction of the total progress that the pass accounts for */
    const void *user;
    int depth; /* tiles are split only between the cells of this level */
    table_cost costs[MAX_TABLE_COSTS];
} pass_config;

ipia_status run_jobs(disk_store *store, const pass_config *config, size_t count,
                     job_callback callback);
/* Partitions the key range into tiles, and invokes `callback` for each. A tile that runs out of
 * memory is halved and retried. */
ipia_status run_tiles(disk_store *store, const pass_config *config, tile_callback callback);
/* Switches from the GPU to the CPU if the error `status` allows it, and returns whether it did. A
 * job does not depend on the device that ran the previous job. */
bool fall_back_to_cpu(disk_store *store, ipia_status status);
/* Returns the number of jobs for work that needs `slab_count` times the slab's memory. */
size_t compute_job_count(double slab_count);
/* Sets `store->plan` from the minimum budget of all ranks. A `max_memory` of 0 selects the default.
 */
ipia_status negotiate_memory_plan(disk_store *store, uint64_t max_memory);
/* While tiles are processed, the pool is one fixed slab. Releasing it makes its memory available
 * for host tables. */
ipia_status allocate_slab(disk_store *store);
void release_slab(disk_store *store);

/* ---- input_batches.c ---- */

void write_cloud_batch(table_set *tables, const ipia_cloud *batch);
/* Sets the metadata of `store->cloud` from the committed batches. */
ipia_status merge_batch_metadata(disk_store *store);
/* Loads `count` points from index `first_point` into host memory, without calling cloud_finalize.
 */
ipia_status load_cloud_range(const disk_store *store, size_t first_point, size_t count,
                             ipia_cloud **cloud);
ipia_status disk_for_each_batch(pipeline *p, const batch_task *task);
ipia_status visit_original_cloud(const disk_store *store, const store_visitor *visitor);

/* ---- points.c ---- */

ipia_status disk_sort_points(pipeline *p, const domain_frame *frame, int depth);
ipia_status disk_for_each_range(pipeline *p, const sorted_range_task *task, row_list *rows);
void write_sorted_points(disk_store *store, sorted_points sorted);
/* Loads the selected points as one sorted array, and frees the selection's spans. */
sorted_points load_sorted_points(const disk_store *store, record_selection selected, int depth);

/* ---- levels.c ---- */

/* The samples of a tile and its halo, on every level. */
typedef struct tile_samples {
    struct pyramid pyramid;
    record_selection selected; /* the records of the finest level; the caller frees its spans */
    uint32_t first_owned, owned_count; /* the range of the finest samples that the tile owns */
} tile_samples;

sample_level load_sample_level(const disk_store *store, record_selection selected, bool with_stats);
/* Selects the samples of level `depth` in `range` and its halo. */
record_selection select_tile_samples(const disk_store *store, key_range range, int depth);
/* Loads and indexes every level. */
tile_samples load_tile_pyramid(const disk_store *store, key_range range, bool with_stats);
sample_level get_owned_samples(const device *dev, const tile_samples *tile);
void write_sample_level(disk_store *store, int depth, const sample_level *level);
/* Updates the sample count and marks the pyramid as stale, after a pass has replaced the finest
 * level. */
ipia_status invalidate_pyramid(disk_store *store);
/* Builds the coarser levels from the finest. They get statistics if the finest level has them or
 * `with_stats` is set. */
ipia_status disk_update_pyramid(pipeline *p, bool with_stats);
/* Computes the statistics of the finest level, unless it already has them. */
ipia_status ensure_finest_stats(disk_store *store);

/* Returns the halo width plus `extra_cells` cells of level `depth`, in fixed-point units. */
static inline uint64_t get_halo_width(int extra_cells, int depth)
{
    return (uint64_t)(HALO_CELLS + extra_cells) << (32 - depth);
}

/* ---- normals.c and regions.c ---- */

ipia_status disk_orient_normals(pipeline *p, const normal_parameters *parameters,
                                orientation_result *result);
ipia_status disk_for_each_region(pipeline *p, const region_task *task);
void disk_read_samples(pipeline *p, int depth, const domain_box *box, sample_reader read,
                       void *user);

/* ---- fit.c ---- */

ipia_status disk_fit_next_level(pipeline *p);
/* Loads the fitted field and the samples of `range` and its halo into `store->tile_field`. */
ipia_status restore_tile_field(disk_store *store, key_range range);

/* ---- disk_store.c ---- */

/* Runs all stages on the stored batches, and leaves the submeshes on disk. Every rank must call it.
 */
ipia_status reconstruct_tiles(disk_store *store);
/* output.c: writes the submeshes to the output files, on rank 0. */
ipia_status write_tiled_outputs(disk_store *store);

#endif
