/* Choosing the finest cell size, and the cubic domain that contains the points. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_DOMAIN_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_DOMAIN_H

#include "host/model/cloud.h"

enum { SMALL_GRID_SIZE = 128 }; /* cells along the longest side; cheap for any cloud */

typedef struct domain {
    struct domain_frame frame;
    int depth;
    double cell_size;
    bool is_planar;
} domain;

/* Statistics of the scan, estimated from the probes. Lengths are in the input's units. */
typedef struct scan_statistics {
    double spacing, noise; /* medians */
    double area;           /* of the scanned surface; for a curve, its length */
    double low_noise;      /* the median, or twice the lower quartile if that is less */
    double
        finest_cell_size; /* the cell size that the densest and cleanest 5% of the points support */
    double layer_deviation; /* the standard deviation across layers, if much of the scan has them */
    double sparse_spacing;  /* the spacing of the sparsest thirtieth of the points */
    double quantization_step;  /* the coarsest quantization step of any axis, or 0 */
    double nonplanar_fraction; /* the fraction of the points with non-planar neighborhoods */
    double horizontal_spacing; /* in the horizontal plane, for an aerial scan; otherwise 0 */
} scan_statistics;

/* Returns the cell size from `resolution` or `cell_size`, or 0 if neither is set. */
double get_requested_cell_size(const ipia_cloud *cloud, const ipia_options *options);

/* Returns the finest cell size that points of this spacing and noise support. */
double compute_min_cell_size(double spacing, double noise);

double compute_default_cell_size(const ipia_cloud *cloud, const scan_statistics *statistics,
                                 const ipia_options *options);

/* Replaces the noise with the layer deviation, if the layers need a much coarser cell than the
 * spacing and the noise do. Returns whether it did. */
bool treat_layers_as_noise(scan_statistics *statistics);

/* For an aerial scan: uses the horizontal spacing, and caps the noise so that foliage counts as
 * shape. */
void adjust_aerial_statistics(scan_statistics *statistics);

/* Whether spacing or noise vary so much that a few probes do not represent the scan. */
bool is_nonuniform_scan(const scan_statistics *statistics);

/* Whether each region is refined only to the depth that it needs. */
bool uses_adaptive_refinement(const ipia_cloud *cloud, const ipia_options *options);

/* Returns a cell size fine enough to sort the points for the probes. */
double compute_probe_cell_size(const ipia_cloud *cloud);

/* Creates a domain with cells of size `cell` around the box from `min` to `max`. */
ipia_status make_domain(const double min[3], const double max[3], double cell, bool is_planar,
                        domain *scan_domain);

/* Returns a likely lower bound on the mesh's vertex count. */
double estimate_min_vertices(const domain *scan_domain, const scan_statistics *statistics,
                             size_t point_count, bool is_adaptive);

/* Fails if the cell size needs more than `free_bytes`, or more bricks than 32-bit indices allow. */
ipia_status check_fit_memory(const domain *scan_domain, const scan_statistics *statistics,
                             size_t point_count, bool is_adaptive, double free_bytes);

#endif
