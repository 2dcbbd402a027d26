#include "host/algorithms/sampling/depth_quantization.h"

#include "host/base/sort.h"

#include <stdlib.h>

enum {
    SUBSAMPLE_COUNT = 4096,
    MIN_DEPTH_LEVELS = 16, /* fewer evenly spaced depths may be real geometry */
    FILTER_RADIUS = 4,     /* of the smoothing filter, in pixels */
    FILTER_PASSES = 4,     /* alternating between rows and columns */
    MAX_PIXELS_PER_POINT = 16
};
constexpr double EDGE_THRESHOLD = 3.5; /* in quantization steps; a larger jump is an edge */

typedef struct depth_image_layout {
    double min[2], pitch; /* the image's corner and pixel size, in x / z and y / z */
    size_t size[2];
    double step; /* the quantization step of 1 / z */
} depth_image_layout;

/* Computes (x / z, y / z, 1 / z) of point i, relative to the sensor. */
static void project_to_image(const ipia_cloud *cloud, size_t i, double ray[3])
{
    const double *sensor = cloud->scans->position;
    cloud_fetch_point(cloud, i, ray);
    ray[2] = 1 / (ray[2] - sensor[2]);
    ray[0] = (ray[0] - sensor[0]) * ray[2];
    ray[1] = (ray[1] - sensor[1]) * ray[2];
}

static bool detect_quantization(const ipia_cloud *cloud, depth_image_layout *layout)
{
    if (cloud->scan_count != 1 || cloud->count <= SUBSAMPLE_COUNT ||
        !(cloud->min[2] - cloud->scans->position[2] >
          1e-6 * get_max_extent(cloud->min, cloud->max)))
        return false;
    double depths[SUBSAMPLE_COUNT], pitches[SUBSAMPLE_COUNT];
    for (size_t k = 0; k < SUBSAMPLE_COUNT; k++) {
        double ray[3], next[3];
        project_to_image(cloud, k * (cloud->count - 1) / SUBSAMPLE_COUNT, ray);
        project_to_image(cloud, k * (cloud->count - 1) / SUBSAMPLE_COUNT + 1, next);
        depths[k] = ray[2];
        pitches[k] = hypot(next[0] - ray[0], next[1] - ray[1]);
    }
    sort_doubles(depths, SUBSAMPLE_COUNT);
    sort_doubles(pitches, SUBSAMPLE_COUNT);
    size_t gap_count = 0;
    for (size_t k = 1; k < SUBSAMPLE_COUNT; k++)
        if (depths[k] > depths[k - 1] * (1 + 1e-6))
            depths[gap_count++] = depths[k] - depths[k - 1];
    if (gap_count < MIN_DEPTH_LEVELS || gap_count > SUBSAMPLE_COUNT / 4)
        return false;
    sort_doubles(depths, gap_count);
    layout->step = depths[gap_count / 2];
    layout->pitch = pitches[SUBSAMPLE_COUNT / 2];
    return depths[gap_count / 4] > 0.7 * layout->step && layout->pitch > 0;
}

bool has_quantized_depth(const ipia_cloud *cloud)
{
    depth_image_layout layout;
    return detect_quantization(cloud, &layout);
}

static bool find_image_extent(const ipia_cloud *cloud, depth_image_layout *layout)
{
    double max[2] = {-INFINITY, -INFINITY}, pixels = 1;
    layout->min[0] = layout->min[1] = INFINITY;
    for (size_t i = 0; i < cloud->count; i++) {
        double ray[3];
        project_to_image(cloud, i, ray);
        for (int axis = 0; axis < 2; axis++) {
            layout->min[axis] = fmin(layout->min[axis], ray[axis]);
            max[axis] = fmax(max[axis], ray[axis]);
        }
    }
    for (int axis = 0; axis < 2; axis++) {
        const double size = (max[axis] - layout->min[axis]) / layout->pitch + 2;
        pixels *= size;
        if (!(pixels < MAX_PIXELS_PER_POINT * (double)cloud->count))
            return false;
        layout->size[axis] = (size_t)size;
    }
    return true;
}

static size_t get_pixel_index(const depth_image_layout *layout, const double ray[3])
{
    return (size_t)((ray[0] - layout->min[0]) / layout->pitch + 0.5) +
           (size_t)((ray[1] - layout->min[1]) / layout->pitch + 0.5) * layout->size[0];
}

/* One pass of an edge-preserving filter along `axis`. It averages symmetric pairs of pixels, which
 * leaves a slanted plane unchanged. A value of 0 marks a missing pixel. */
static void smooth_along_axis(const depth_image_layout *layout, size_t axis, const double *source,
                              double *result)
{
    const size_t stride = axis ? layout->size[0] : 1;
#pragma omp parallel for schedule(static)
    for (size_t p = 0; p < layout->size[0] * layout->size[1]; p++) {
        const size_t coordinate = axis ? p / stride : p % layout->size[0];
        double sum = source[p], count = 1;
        for (size_t d = 1; source[p] > 0 && d <= FILTER_RADIUS && d <= coordinate &&
                           coordinate + d < layout->size[axis];
             d++) {
            const double before = source[p - d * stride], after = source[p + d * stride];
            if (before > 0 && after > 0 &&
                fabs(before + after - 2 * source[p]) < EDGE_THRESHOLD * layout->step) {
                sum += before + after;
                count += 2;
            }
        }
        result[p] = sum / count;
    }
}

static void dequantize_depths(const depth_image_layout *layout, double *pixels, ipia_cloud *cloud)
{
    const size_t count = layout->size[0] * layout->size[1];
    double ray[3];
    for (size_t i = 0; i < cloud->count; i++) {
        project_to_image(cloud, i, ray);
        pixels[get_pixel_index(layout, ray)] = ray[2];
    }
    for (size_t pass = 0; pass < FILTER_PASSES; pass++)
        smooth_along_axis(layout, pass % 2, pixels + pass % 2 * count,
                          pixels + (1 - pass % 2) * count);
    for (size_t i = 0; i < cloud->count; i++) {
        project_to_image(cloud, i, ray);
        const double inverse_depth = pixels[get_pixel_index(layout, ray)];
        for (size_t axis = 0;
             axis < 3 && fabs(inverse_depth - ray[2]) < EDGE_THRESHOLD * layout->step; axis++)
            cloud_set_coordinate(cloud, 3 * i + axis,
                                 cloud->scans->position[axis] +
                                     (axis < 2 ? ray[axis] : 1) / inverse_depth);
    }
    cloud_finalize(cloud);
}

ipia_status smooth_quantized_depth(const ipia_cloud *cloud, ipia_cloud **smoothed)
{
    *smoothed = NULL;
    depth_image_layout layout;
    if (!detect_quantization(cloud, &layout) || !find_image_extent(cloud, &layout))
        return IPIA_OK;
    double *pixels = calloc(2 * layout.size[0] * layout.size[1], sizeof *pixels);
    const ipia_status status =
        pixels ? cloud_copy_filtered(cloud, NULL, smoothed) : OUT_OF_MEMORY();
    if (status == IPIA_OK)
        dequantize_depths(&layout, pixels, *smoothed);
    free(pixels);
    return status;
}
