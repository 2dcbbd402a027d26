/* The scan's spacing and noise, and the defects of its normals, from a set of probes. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_PROBE_STATISTICS_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_PROBE_STATISTICS_H

#include "host/algorithms/normals/normals.h"

/* MAX_PROBE_COUNT is used if fewer than MIN_VALID_PROBES find a surface, as in a cloud that is
 * mostly duplicates of a few points. */
enum { DEFAULT_PROBE_COUNT = 512, MIN_VALID_PROBES = 32, MAX_PROBE_COUNT = 16384 };

/* Runs those of the `args.probe_count` probes that lie in `sorted`, which represents the indices
 * [first_index, end_index) of the global order. Returns `*probe_count` probes in device memory. */
probe *run_probes(device *dev, estimate_local_statistics_args args, const sorted_points *sorted,
                  size_t first_index, size_t end_index, size_t *probe_count);

/* Measures the duplicate fraction of the first `count` probes, and keeps those that found a
 * surface. */
void select_valid_probes(probe_set *probes, uint32_t count);

ipia_status summarize_probes(const probe_set *probes, double points_per_probe,
                             const domain *scan_domain, scan_statistics *statistics);

/* Returns the largest uniform step between the distinct values of any one coordinate, or 0. */
double find_quantization_step(const ipia_cloud *cloud);

/* Guesses the statistics from the bounding box, for a cloud with too few distinct points for one
 * patch. */
scan_statistics estimate_statistics_from_bounds(const ipia_cloud *cloud, bool is_planar);

/* Builds the noise map from the probes' median-filtered noise. Also converts the probes to the
 * frame of `scan_domain`. */
void build_noise_map(probe_set *probes, const domain *scan_domain, host_noise_map *host_map);

/* Scanner software may store the direction to the scanner as a point's normal. Only the sign of
 * such a normal is useful. */
bool has_view_direction_normals(const probe_set *probes);

/* Detects normals that are all equal, or were remapped to a color's range [0, 1], and so carry no
 * information. True normals without negative components would still be orthogonal to the surface.
 */
bool has_degenerate_normals(const probe_set *probes);

/* Two nearby layers are a thin wall if each was seen from its own side. Otherwise they are one
 * surface, with quantized coordinates or a registration error. */
bool has_thin_walls(const probe_set *probes, const view_map *views);

#endif
