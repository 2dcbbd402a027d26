/* A subsample of one frame, and free-space tests between two frames. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_FRAME_VIEW_H
#define IPIA_HOST_IO_IMPORT_POSES_FRAME_VIEW_H

#include "host/io/import/poses/rigid.h"
#include "host/model/cloud.h"

enum { VIEW_POINTS = 4096, VIEW_SURFELS = 192, SURFEL_WORDS = VIEW_SURFELS / 64, AXIS_BINS = 64 };

/* A planar surface element, and the cone of free space between it and the sensor. */
typedef struct view_surfel {
    float direction[3], min_cosine; /* the cone */
    float normal[3], offset; /* the height of p in front of the plane is offset - normal . p */
    float tolerance;
} view_surfel;

/* Divides the range of each coordinate of a view's directions into AXIS_BINS bins. */
typedef struct direction_bins {
    float min[3], scale[3];
} direction_bins;

/* A subsample of a frame, in the frame's axes and relative to its sensor. Zero-initialize it. */
typedef struct frame_view {
    size_t file_index;
    double sensor[3]; /* in the frame's coordinates */
    size_t source_count, point_count, surfel_count;
    float points[3][VIEW_POINTS];
    view_surfel surfels[VIEW_SURFELS];
    direction_bins bins;
    uint64_t cone_masks[3][AXIS_BINS][SURFEL_WORDS]; /* the surfels whose cones overlap each bin */
} frame_view;

/* Subsamples a finalized batch into `view`. It has one scan, and was transformed by `pose`. */
void sample_view(frame_view *view, const ipia_cloud *batch, const frame_pose *pose);

/* Fits the surfels of `view`. Call after the frame's last batch. */
void fit_surfels(frame_view *view);

/* Counts of surfels. The other frame's points lie on an agreeing one, and in the empty space in
 * front of a conflicting one. Occluded and unseen surfels are neither. */
typedef struct view_overlap {
    uint32_t agreeing, conflicting;
} view_overlap;

/* Tests the surfels of `view` against the points of `other`. */
view_overlap compare_views(const frame_view *view, const frame_pose *pose, const frame_view *other,
                           const frame_pose *other_pose);

#endif
