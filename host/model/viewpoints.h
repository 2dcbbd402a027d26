/* The viewpoints from which a scan was captured, given or inferred. */
#ifndef IPIA_HOST_MODEL_VIEWPOINTS_H
#define IPIA_HOST_MODEL_VIEWPOINTS_H

#include <stdbool.h>
#include <stddef.h>

typedef enum viewpoint_kind {
    VIEW_UNKNOWN, /* the input has normals, so no viewpoints were inferred */
    VIEW_GIVEN,
    VIEW_INFERRED,
    VIEW_AERIAL,
    VIEW_EXTERIOR
} viewpoint_kind;

enum { MAX_VIEWPOINTS = 32 };

/* A viewpoint is a position from which part of the scan was captured. */
typedef struct viewpoint_estimate {
    viewpoint_kind kind;
    size_t viewpoint_count;
    double viewpoints[MAX_VIEWPOINTS][3];
    bool is_truncated;         /* more sensors were given than `viewpoints` can hold */
    bool has_sensor_positions; /* the viewpoints are actual sensor positions, not just points in
                                  free space */
    float up[3];               /* a unit vector, or zero if unknown */
} viewpoint_estimate;

/* Whether the scan is aerial, which is when it has an up direction, given or inferred. */
static inline bool is_aerial_view(const viewpoint_estimate *view)
{
    return view->up[0] != 0 || view->up[1] != 0 || view->up[2] != 0;
}

#endif
