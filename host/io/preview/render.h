/* A software rasterizer that renders a shaded image of a mesh from four cameras. */
#ifndef IPIA_HOST_IO_PREVIEW_RENDER_H
#define IPIA_HOST_IO_PREVIEW_RENDER_H

#include "host/io/writers/formats.h"

enum { PREVIEW_RESOLUTION = 1280 };

/* `rgb` has PREVIEW_RESOLUTION rows of PREVIEW_RESOLUTION pixels. */
ipia_status render_mesh(const mesh_view *view, uint8_t *rgb);

#endif
