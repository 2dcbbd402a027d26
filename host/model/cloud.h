/* A point cloud, which is usually in host memory. */
#ifndef IPIA_HOST_MODEL_CLOUD_H
#define IPIA_HOST_MODEL_CLOUD_H

#include "host/base/status.h"
#include "host/model/attributes.h"
#include "host/model/pulse_direction.h"
#include "host/model/units.h"
#include "kernels/common/sampling/points.h"

/* The paper's method makes up to three matrix rows per point, and row indices have 32 bits. */
#define MAX_POINTS 1400000000U

enum { LAS_CLASSES = 256, FIELD_LIST_BYTES = 800 };

struct ipia_cloud {
    size_t count;
    int dimensions;
    bool is_double; /* false if the source had floats, which are not widened */
    void *xyz;      /* rows of 3 */
    float *normals; /* or NULL. An unusable normal is stored as (0, 0, 0) */
    uint8_t *colors;
    float *view_directions;   /* per point, the vector to its sensor; or NULL. See
                                 cloud_set_sensor_key */
    double *attribute_values; /* per point, a row of attributes.count values; or NULL */
    attribute_list attributes;
    char field_names[FIELD_LIST_BYTES]; /* the file's field names, each followed by ", " */
    scan_origin *scans;                 /* scan origins that cover every point, or NULL */
    size_t scan_count;
    char *crs;                        /* or NULL */
    bool is_angular;                  /* the file declares x and y in degrees */
    bool has_classes;                 /* the file format has LAS classes */
    size_t class_counts[LAS_CLASSES]; /* the point count of each class */
    pulse_sum pulses;
    bool has_splats; /* the points are the centers of Gaussian splats */
    length_unit unit;
    int32_t up;            /* IPIA_UP_*, by the convention of the file format */
    size_t excluded_count; /* points that a reader excluded by making them non-finite */
    size_t cropped_count;  /* points that a crop or a pose excluded */

    /* A cloud on disk or on a GPU has no host arrays. fetch_point reads point i from `store`, and
     * is thread-safe. */
    void (*fetch_point)(const void *store, size_t i, double position[3]);
    const void *store;
    void (*close_store)(const void *store); /* set only for a cloud on a GPU */
    bool has_stored_normals, has_stored_colors, has_stored_directions, has_stored_values;

    /* Set by cloud_finalize. */
    double min[3], max[3];
    size_t skipped_count; /* non-finite points that were removed */
    size_t unusable_normal_count;
    bool has_partial_normals; /* merged from files with and without normals */
};

enum {
    DEFAULT_GRAY = 160
}; /* The gray level of a point that has no color, in a cloud whose other points do. */

typedef struct cloud_layout {
    bool is_double, has_normals, has_colors, has_view_directions;
    uint32_t attribute_count; /* attribute values per point */
} cloud_layout;

static inline cloud_layout get_cloud_layout(const ipia_cloud *cloud)
{
    const cloud_layout layout = {
        cloud->is_double, cloud->normals || cloud->has_stored_normals,
        cloud->colors || cloud->has_stored_colors,
        cloud->view_directions || cloud->has_stored_directions,
        cloud->attribute_values || cloud->has_stored_values ? cloud->attributes.count : 0};
    return layout;
}

static inline size_t get_position_bytes(bool doubles)
{
    return 3 * (doubles ? sizeof(double) : sizeof(float));
}

double get_cloud_bytes(size_t count, cloud_layout layout);

static inline bool is_on_disk(const ipia_cloud *cloud)
{
    return cloud->fetch_point && !cloud->close_store;
}

/* Fails with IPIA_ERROR_LIMIT if `count` exceeds MAX_POINTS. */
ipia_status check_point_count(size_t count);

/* Allocates a cloud of `count` uninitialized points. */
ipia_status cloud_allocate(size_t count, cloud_layout layout, ipia_cloud **cloud);

/* Appends a scan origin for the points from first_point on. first_point must not be less than that
 * of the previous scan. */
ipia_status cloud_add_scan(ipia_cloud *cloud, size_t first_point, const double position[3]);

/* Copies `count` points between clouds with the same layout, or within one cloud. */
void cloud_move_points(const ipia_cloud *source, size_t source_index, ipia_cloud *destination,
                       size_t destination_index, size_t count);

/* Removes non-finite points, zeroes unusable normals, and computes the bounding box. */
void cloud_finalize(ipia_cloud *cloud);

/* Frees the per-point arrays, and keeps the metadata. */
void cloud_free_points(ipia_cloud *cloud);

/* Whether a stage after the fit needs the original input points. */
static inline bool needs_input_points(const ipia_cloud *cloud, const ipia_options *options)
{
    return cloud->attributes.count > 0 || options->check > 0;
}

/* Removes the points of a finalized cloud whose flag in `dropped` is set, and adds them to
 * cropped_count. */
void cloud_remove_points(ipia_cloud *cloud, const uint8_t *dropped);

/* Makes a finalized copy without the points whose flag in `dropped` is set. The attribute values
 * are copied only if they include labels, which the fit uses. */
ipia_status cloud_copy_filtered(const ipia_cloud *cloud, const uint8_t *dropped,
                                ipia_cloud **result);

/* Concatenates `parts` into a new, finalized cloud. */
ipia_status cloud_merge(ipia_cloud *const *parts, size_t part_count, ipia_cloud **merged);

static inline positions cloud_get_positions(const ipia_cloud *cloud)
{
    const positions result = {cloud->xyz, cloud->is_double};
    return result;
}

static inline void cloud_get_point(const ipia_cloud *cloud, size_t i, double position[3])
{
    load_point_position(cloud_get_positions(cloud), i, position);
}

/* Like cloud_get_point, but also works for a cloud on disk or on a GPU. Meant for a few points. */
static inline void cloud_fetch_point(const ipia_cloud *cloud, size_t i, double position[3])
{
    if (cloud->fetch_point)
        cloud->fetch_point(cloud->store, i, position);
    else
        cloud_get_point(cloud, i, position);
}

/* Returns the point index of element k of a subsample of `count` points. The indices are evenly
 * spaced, with jitter so that they do not alias with a pattern in the point order. */
static inline size_t get_subsample_index(const ipia_cloud *cloud, size_t k, size_t count)
{
    return (k * cloud->count + (cloud->count > count ? hash_u64(k) % (cloud->count - count) : 0)) /
           count;
}

/* Sensors often write (0, 0, 0) for a pixel without a return. */
static inline bool cloud_point_is_origin(const ipia_cloud *cloud, size_t i)
{
    double position[3];
    cloud_fetch_point(cloud, i, position);
    return position[0] == 0 && position[1] == 0 && position[2] == 0;
}

static inline void cloud_set_coordinate(ipia_cloud *cloud, size_t index, double value)
{
    if (cloud->is_double)
        ((double *)cloud->xyz)[index] = value;
    else
        ((float *)cloud->xyz)[index] = (float)value;
}

/* Until a reader delivers its batch, a point's row of view_directions holds the key, such as a
 * timestamp, by which its sensor position is looked up. */
static inline void cloud_set_sensor_key(ipia_cloud *cloud, size_t i, double key)
{
    memcpy(cloud->view_directions + 3 * i, &key, sizeof key);
}

static inline double cloud_get_sensor_key(const ipia_cloud *cloud, size_t i)
{
    double key;
    memcpy(&key, cloud->view_directions + 3 * i, sizeof key);
    return key;
}

static inline void cloud_reset_bounds(ipia_cloud *cloud)
{
    for (int axis = 0; axis < 3; axis++)
        cloud->max[axis] = -(cloud->min[axis] = INFINITY);
}

static inline void cloud_expand_bounds(ipia_cloud *cloud, const double min[3], const double max[3])
{
    for (int axis = 0; axis < 3; axis++) {
        cloud->min[axis] = fmin(min[axis], cloud->min[axis]);
        cloud->max[axis] = fmax(max[axis], cloud->max[axis]);
    }
}

static inline double get_max_extent(const double min[3], const double max[3])
{
    return fmax(max[0] - min[0], fmax(max[1] - min[1], max[2] - min[2]));
}

#endif
