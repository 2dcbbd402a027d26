/* Building the sample pyramid: merging, spatial indexing and neighborhood statistics. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_SAMPLES_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_SAMPLES_H

#include "host/algorithms/sampling/points.h"
#include "kernels/common/normals/neighborhood.h"
#include "kernels/common/tiles/pages.h"

/* Merges the points into one sample per cell and facing. `depth` is at most sorted->depth. */
sample_level merge_sorted_points(device *dev, const sorted_points *sorted, int depth,
                                 float max_point_count);

/* Merges `finer` into cells at `depth`, with statistics if it has them. */
sample_level merge_level(device *dev, const sample_level *finer, int depth);

/* These two produce one sample per cell, for all facings together. */
sample_level merge_points_by_cell(device *dev, const sorted_points *sorted, int depth);
sample_level merge_samples_by_cell(device *dev, const sample_level *level, int depth);
/* Merges `finest` into every coarser level. The pyramid takes ownership of it. */
pyramid build_pyramid(device *dev, sample_level finest, int depth);

/* Builds the spatial index of every level that has none. */
void index_pyramid(device *dev, pyramid *p);
/* Builds the index of one level, which has at most `max_bricks` occupied bricks. */
void index_level(device *dev, sample_level *level, int depth, uint32_t max_bricks);
/* Like index_level, but counts the bricks first. */
void count_and_index_level(device *dev, sample_level *level, int depth);

/* Computes the finest level's statistics, and its tangent planes if `args` requests them. The
 * caller sets the dense-sample threshold in `args` to the mean point count of a sample, and this
 * function scales it. The pyramid must be indexed. */
void compute_sample_stats(device *dev, pyramid *p, fit_tangents_args args);

/* Frees the pyramid, except for the finest level's samples and statistics, which it returns. */
sample_level extract_finest_level(device *dev, pyramid *p);

/* Merges `points` into synthetic samples with the neighborhood radius `radius`, and inserts them
 * among the `measured` ones. Frees both inputs. */
sample_level insert_synthetic_points(device *dev, sample_level measured, sorted_points points,
                                     float radius);

/* Stream compaction: returns the samples whose flag is 1, with their statistics, or `source` itself
 * if all are flagged. It frees `flags`, which comes from device_allocate_counts. */
sample_level select_samples(device *dev, sample_level source, uint32_t *flags);

/* Returns the bounding box of the level's samples. */
page compute_sample_bounds(device *dev, const sample_level *level);

void free_sample_index(device *dev, sample_level *level);
void free_sample_level(device *dev, sample_level *level);

/* Copies the samples to host memory. The caller frees `*copy` with free(). */
ipia_status download_samples(device *dev, sample_level level, sample **copy);

#endif
