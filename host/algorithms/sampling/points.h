/* Uploading a cloud to the device, and sorting its points in Morton order. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_POINTS_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_POINTS_H

#include "host/algorithms/sampling/domain.h"
#include "host/device/job.h"
#include "host/device/resident.h"
#include "kernels/common/attributes/label_keys.h"
#include "kernels/common/sampling/probes.h"

typedef struct uploaded_cloud {
    const ipia_cloud *cloud;
    positions coordinates;
    const float *normals;
    const uint8_t *rgb;
    const scan_origin *scan_origins; /* or NULL; the caller sets it instead of `normals` */
    size_t scan_count;
    pack_label_keys_args labels; /* see upload_labels */
    bool is_borrowed;            /* the arrays are those of a resident cloud */
} uploaded_cloud;

typedef struct sorted_points {
    point *points;
    uint32_t *colors; /* or NULL */
    uint32_t count;
    int depth;
} sorted_points;

/* `normals` are in host memory, and may be NULL. */
uploaded_cloud upload_cloud(device *dev, const ipia_cloud *cloud, const float *normals,
                            bool with_colors);
/* Uploads the cloud's values, whose last `label_count` columns are labels, unless that is 0. */
void upload_labels(device *dev, uint32_t label_count, uploaded_cloud *uploaded);
void free_uploaded_cloud(device *dev, uploaded_cloud *uploaded);

/* Runs `call` on `dev` if the cloud is resident, and otherwise on the host. The kernel flags the
 * points to drop in `*dropped`, a member of its arguments. `*filtered` is a copy without them, and
 * may stay null if there are none. */
ipia_status filter_points(device *dev, const ipia_cloud *cloud, kernel_call call, uint8_t **dropped,
                          ipia_cloud **filtered);

/* Fills `points` and, if the cloud has colors or labels, `colors`. */
void quantize_cloud(device *dev, const uploaded_cloud *uploaded, const domain_frame *frame,
                    point *points, uint32_t *colors);
/* Sorts `points` and `colors` by their cells' Morton keys at `depth`, and frees both inputs. */
sorted_points sort_quantized_points(device *dev, point *points, uint32_t *colors, size_t count,
                                    int depth);

sorted_points sort_cloud(device *dev, const uploaded_cloud *uploaded, const domain_frame *frame,
                         int depth);
void free_sorted_points(device *dev, sorted_points *sorted);

/* The probes that found a surface. Their positions and lengths refer to `frame`. */
typedef struct probe_set {
    probe *probes; /* allocated with malloc */
    uint32_t count;
    float duplicate_fraction; /* of the points, estimated from all the probes */
    struct domain_frame frame;
} probe_set;

/* The probe count for a non-uniform scan, and the capacity of a noise map. */
enum { NONUNIFORM_PROBE_COUNT = 2048 };

/* A noise map in host memory. */
typedef struct host_noise_map {
    noise_map lists;
    noise_map_entry entries[NONUNIFORM_PROBE_COUNT];
    uint32_t count;
} host_noise_map;

/* Copies the crop region's edges and BVH nodes to the device. */
crop_region upload_crop_region(device *dev, const crop_region *crop);
void free_uploaded_crop_region(device *dev, const crop_region *uploaded);

/* A zero-initialized `host_map` gives a map without entries. */
noise_map upload_noise_map(device *dev, const host_noise_map *host_map);

#endif
