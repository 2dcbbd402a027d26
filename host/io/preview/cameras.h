/* Chooses the four cameras of a mesh preview. */
#ifndef IPIA_HOST_IO_PREVIEW_CAMERAS_H
#define IPIA_HOST_IO_PREVIEW_CAMERAS_H

#include "host/io/writers/formats.h"

enum { VIEW_COUNT = 4 };

typedef struct camera {
    double center[3], scale; /* after scaling, the view is one unit wide, around `center` */
    float axes[3][3];        /* right, up, and toward the viewer */
    bool
        is_perspective; /* the camera is at `center`; the view is one unit wide at `focal_length` */
    float focal_length;
    bool stipples_back_faces; /* draws back faces stippled, to see into a room */
} camera;

ipia_status choose_cameras(const mesh_view *view, camera cameras[VIEW_COUNT]);

#endif
