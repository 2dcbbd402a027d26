/* Global statistics of the oriented normals, which show whether the surface can enclose a volume.
 */
#ifndef IPIA_HOST_ALGORITHMS_NORMALS_NORMAL_STATISTICS_H
#define IPIA_HOST_ALGORITHMS_NORMALS_NORMAL_STATISTICS_H

#include "kernels/common/crop/crop_region.h"

typedef struct normal_statistics {
    float mean_normal[3]; /* near 0 on a closed surface */
    bool inward;
    bool closed;
    bool one_sided; /* scanned from one direction, like terrain or a depth image */
    bool tubular;   /* the normals surround one axis, and none is parallel to it */
} normal_statistics;

/* `samples` are those of one level. */
normal_statistics compute_normal_statistics(const sample *samples, uint32_t count);

/* Converts the sample's position to the input's coordinates. */
void get_sample_position(const sample *s, const domain_frame *frame, double position[3]);

/* Whether at least three of the crop region's four corners lie in front of their nearest sample, at
 * the mean height of the samples in the region. */
bool is_crop_in_free_space(const sample *samples, uint32_t count, const domain_frame *frame,
                           const crop_region *crop);

#endif
