/* The state and the stages of one reconstruction, from a point cloud to a mesh. */
#ifndef IPIA_HOST_PIPELINE_PIPELINE_H
#define IPIA_HOST_PIPELINE_PIPELINE_H

#include "host/algorithms/contour/surface.h"
#include "host/algorithms/fit/fitting.h"
#include "host/algorithms/sampling/host_samples.h"
#include "host/pipeline/store.h"

/* The state that all regions share. Each store embeds it as its first member. */
struct pipeline {
    const store_ops *store;
    job *job;
    const ipia_cloud *cloud; /* its arrays may be on disk */
    ipia_field *field;
    size_t input_point_count; /* the input point count, before any stage removed points */

    size_t selected_point_count; /* the count before the filters, and after --crop and --check */
    size_t filtered_point_count; /* the count after the filters */
    pulse_sum pulses;            /* of the selected points */
    bool has_splats;             /* the points are Gaussian splats */

    bool discards_normals;   /* the input's normals are not uploaded, not even as view directions */
    bool estimates_normals;  /* the normals are estimated, and not taken from the input */
    uploaded_cloud uploaded; /* the entire cloud, if the store keeps it on the device */

    probe_set probes;
    range_image_table range_images; /* its pixels are in host memory */
    double range_image_side;        /* the side length of the domain in which the range images were
                                       recorded */
    view_map view_map;
    int sorted_depth;
    fit_state fit;
    int fitted_depth;
    submesh_totals submeshes;
    bool is_mesh_open; /* the mesh has boundary edges */
};

/* run_fit_stages fits the spline to the cloud, and run_mesh_stages then extracts its mesh. */
ipia_status run_fit_stages(pipeline *p);
ipia_status run_mesh_stages(pipeline *p);

/* Contours the entire zero level set of one region's field, computes the coverage of its vertices,
 * and adjusts their positions. It does not trim. */
ipia_status extract_surface(pipeline *p, const ipia_field *field, supported_surface *surface);

/* Uploads the scan-wide data for one region's fit: the noise map, the convex bound, the crop region
 * and the range images. */
void upload_scan_maps(const pipeline *p, fit_input *input);

/* Downloads the finest level that has at most `max_samples` samples. */
ipia_status download_level(pipeline *p, uint32_t max_samples, host_sample_level *result);
/* Downloads a coarse level and removes its outliers. */
ipia_status download_coarse_inliers(pipeline *p, host_sample_level *coarse);

/* Frees the host memory that the stages allocated. */
void free_pipeline(pipeline *p);

/* ---- The stages, in the order in which pipeline.c lists them ---- */

ipia_status check_base(pipeline *p);
ipia_status select_points_to_fit(pipeline *p);
ipia_status filter_input_points(pipeline *p);
ipia_status estimate_scan_statistics(pipeline *p);
ipia_status list_sensors(pipeline *p);
ipia_status find_viewpoints(pipeline *p);
ipia_status adjust_scan_statistics(pipeline *p);
ipia_status choose_cell_size(pipeline *p);
ipia_status build_range_images(pipeline *p);
ipia_status merge_into_samples(pipeline *p);
ipia_status estimate_normals(pipeline *p);
ipia_status drop_outliers(pipeline *p);
ipia_status remove_grazing_samples(pipeline *p);
ipia_status keep_envelope(pipeline *p);
ipia_status check_normals(pipeline *p);
ipia_status add_walls(pipeline *p);
ipia_status compute_convex_bound(pipeline *p);
ipia_status make_paper_rows(pipeline *p);
ipia_status fit_levels(pipeline *p);
ipia_status warn_about_mesh_quality(pipeline *p);
ipia_status crop_submeshes(pipeline *p);
ipia_status measure_volumes(pipeline *p);
ipia_status simplify_submeshes(pipeline *p);
ipia_status transfer_attributes(pipeline *p);
ipia_status run_holdout_check(pipeline *p);
ipia_status bake_texture(pipeline *p);
ipia_status restore_input_coordinates(pipeline *p);

/* range_images.c: tests whether a single scan from `position` explains nearly every point. If so,
 * its range image is kept for free-space carving. */
ipia_status verify_viewpoint(pipeline *p, const double position[3], bool *is_verified);

/* clamped_returns.c: removes the points at a sensor's maximum range. In tiles, it processes each
 * batch separately. */
ipia_status drop_clamped_returns(pipeline *p);

/* count_components.c: a `runs_once` task that recounts the connected components, after a stage that
 * may have split the mesh. */
ipia_status recount_components(pipeline *p, submesh *unused, const void *user);

/* filter_points.c: removes duplicate points, if the scan statistics show any. In tiles, it
 * processes each batch separately. */
ipia_status drop_duplicate_points(pipeline *p);

#endif
