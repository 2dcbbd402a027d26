/* The height map of an aerial scan, its upper envelope, and the walls under the envelope's steps.
 */
#ifndef IPIA_HOST_ALGORITHMS_TERRAIN_ENVELOPE_H
#define IPIA_HOST_ALGORITHMS_TERRAIN_ENVELOPE_H

#include "host/algorithms/fit/fit_input.h"
#include "host/algorithms/sampling/host_samples.h"
#include "kernels/common/terrain/envelope.h"

/* The grid that the height maps of all regions share. */
typedef struct map_plan {
    terrain_grid map;
    uint32_t base;
    double heights[2]; /* the scan's minimum and maximum */
    double side;       /* of a square with the map's area */
} map_plan;

/* `min` and `max` are the corners of the points' bounding box. */
map_plan plan_map(const fit_input *input, const double min[3], const double max[3]);

/* A heap rises from its whole boundary. A cap on that boundary intersects nothing and preserves the
 * heap's volume, to which a base would add. */
bool is_heap(const probe_set *scan_probes, const terrain_grid *map);

/* Sets the base's height below the lowest sample of `coarse`. */
void set_base_height(const host_sample_level *coarse, map_plan *plan);

/* Allocates an empty height map around the samples `owned`, with minimum heights too if
 * `with_floor` is set. The caller must rasterize all samples within `*bounds` into it. */
envelope_args create_height_map(device *dev, const map_plan *plan, const sample_level *owned,
                                bool with_floor, page *bounds);
/* `user` points to the result of create_height_map. */
void rasterize_samples(device *dev, const sample_level *level, void *user);

/* Returns a copy of the samples of `owned` that lie on the envelope. Frees the map in `args`. */
sample_level select_envelope_samples(device *dev, envelope_args args, const sample_level *owned);
/* Generates the wall points under `owned`, in device memory, and returns their count. Frees the map
 * in `args`, which needs minimum heights. */
uint32_t generate_walls(device *dev, envelope_args args, const sample_level *owned, point **points,
                        uint32_t **colors);

#endif
