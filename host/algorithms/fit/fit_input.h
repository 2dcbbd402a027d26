/* The inputs of the fit: the scan's statistics from the earlier stages, and the samples of every
 * level. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_FIT_INPUT_H
#define IPIA_HOST_ALGORITHMS_FIT_FIT_INPUT_H

#include "host/algorithms/normals/normal_statistics.h"
#include "host/algorithms/normals/normals.h"
#include "kernels/common/visibility/range_images.h"

enum { MAX_CHECK_POINTS = 1024, NORMALS_EXTRA_LEVELS = 2, MAX_BOUND_PLANES = 64 };

typedef struct fit_input {
    domain domain;
    double longest_side; /* of the points' bounding box */
    scan_statistics statistics;
    host_noise_map host_noise;
    noise_map noise;                /* the noise samples, on the device */
    range_image_table range_images; /* on the device */
    half_space planes[MAX_BOUND_PLANES];
    double cap_margin;  /* distance from the points to `planes` */
    convex_bound bound; /* `planes`, on the device */
    /* At least as deep as `domain`; for the paper's method, its rows on every level. */
    pyramid samples;
    /* In a tile, each level's sample count over all tiles; otherwise 0. */
    double total_sample_counts[MAX_DEPTH + 1];
    float point_count; /* the number of points that the samples represent */
    viewpoint_estimate view;
    normal_statistics normals;
    bool has_estimated_normals;
    bool has_inverted_normals;    /* the input's normals point into a closed object */
    bool has_interior_viewpoints; /* the viewpoints do not surround the scan */
    bool has_colors;
    uint32_t label_count; /* the transferred attributes whose boundaries are refined */
    /* A subset of the points, to measure the fit's error. */
    double check_points[3 * MAX_CHECK_POINTS];
    size_t check_point_count;
    bool has_far_objects; /* objects may lie outside `inlier_bounds` */
    bounding_box inlier_bounds;
} fit_input;

/* Returns whether the scan is known to enclose no volume, without a fit. */
static inline bool is_known_open(const fit_input *input)
{
    return input->normals.one_sided || input->normals.tubular || input->has_interior_viewpoints;
}

static inline double get_level_sample_count(const fit_input *input, int depth)
{
    return input->total_sample_counts[depth] > 0 ? input->total_sample_counts[depth]
                                                 : input->samples.levels[depth].count;
}

/* Returns the deepest sample level that the fit and later stages use. Only the normals and the
 * density need samples that are finer than the cell. */
int get_max_sample_depth(const fit_input *input, const ipia_options *options);

/* Returns whether the cloud has no normals, or its normals will be ignored. */
bool must_estimate_normals(const ipia_cloud *cloud, const ipia_options *options);
bool should_fit_colors(const ipia_cloud *cloud, const ipia_options *options);

int get_normal_depth(const fit_input *input, int sorted_depth);
float get_min_tangent_radius(const fit_input *input);
/* Returns the tangent kernel's arguments for computing sample stats alone, without tangent planes.
 */
fit_tangents_args make_stats_only_args(const fit_input *input);
float get_max_sample_points(const fit_input *input, int depth);

/* Converts the viewpoints of `estimate` to the domain coordinates of `frame`. */
sensor_set make_sensor_set(const viewpoint_estimate *estimate, const domain_frame *frame);

/* Returns whether the options or the cloud give each point's sensor position. */
bool has_sensors(const ipia_cloud *cloud, const ipia_options *options);

/* Uploads `batch` with its normals, or with its sensor offsets if `discards_normals` is set. */
uploaded_cloud upload_points(const job *fit_job, const ipia_cloud *batch, bool colored,
                             bool discards_normals);
/* Uploads `batch` with its sensor offsets, if it has any, and never with normals. */
uploaded_cloud upload_with_sensors(const job *fit_job, const ipia_cloud *batch, bool colored);

#endif
