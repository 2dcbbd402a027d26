/* A resident cloud has its arrays in GPU memory. The host has only its bounds and a few thousand
 * example points: a peek returns the example from the index range of the requested point. */
#ifndef IPIA_HOST_DEVICE_RESIDENT_H
#define IPIA_HOST_DEVICE_RESIDENT_H

#include "host/device/context.h"
#include "host/model/cloud.h"

typedef struct cloud_arrays {
    positions coordinates;
    const float *normals;
    const uint8_t *colors;
    const float *sensor_offsets;
    const double *values;
} cloud_arrays;

static inline bool is_resident(const ipia_cloud *cloud)
{
    return cloud->close_store != NULL;
}

/* Returns the cloud's arrays: device pointers if it is resident, and host pointers otherwise. */
cloud_arrays get_cloud_arrays(const ipia_cloud *cloud);

/* Returns the device that holds a resident cloud. Devices with the same back end and index can read
 * it. */
const device *get_cloud_device(const ipia_cloud *cloud);

/* Gets the sensor position of point `index`, or of its range's example if the cloud is resident.
 * The cloud must have sensor offsets. */
void peek_sensor(const ipia_cloud *cloud, size_t index, double position[3]);

/* Computes the bounding box of `count` finite points on `dev`. */
ipia_status compute_bounds(device *dev, positions points, size_t count, bounding_box *bounds);

/* A caller's arrays on a device. All but `points` may be null. */
typedef struct source_arrays {
    const ipia_array *points, *normals, *colors, *sensors;
    const ipia_array *fields; /* one for each name in `carried` */
    const attribute_list *carried;
    size_t count;
} source_arrays;

/* Copies the arrays into the storage of their device. */
ipia_status resident_create(const backend_ops *ops, int device_index, const source_arrays *source,
                            ipia_cloud **cloud);

/* Copies the points that `dropped` does not flag. `dropped` is on `dev`, and so is the copy, which
 * is valid until the job ends. */
ipia_status copy_resident_filtered(device *dev, const ipia_cloud *cloud, const uint8_t *dropped,
                                   ipia_cloud **filtered);

/* Like cloud_free_points, but also accepts a result of copy_resident_filtered. */
void free_cloud_arrays(ipia_cloud *cloud);

/* Replaces a resident cloud with its copy in host memory, which is made once and is owned by the
 * resident cloud. */
ipia_status get_host_cloud(const ipia_cloud **cloud);

#endif
