/* Replaces colors that are flagged invalid, since a cloud cannot store that flag. */
#ifndef IPIA_HOST_IO_READERS_E57_INVALID_COLORS_H
#define IPIA_HOST_IO_READERS_E57_INVALID_COLORS_H

#include "host/model/cloud.h"

/* Copies to each flagged point the color of a nearby point with a valid color, so that no
 * placeholder is averaged with valid colors. If there is no such point, sets DEFAULT_GRAY.
 * `is_invalid` may be nullptr. */
ipia_status replace_invalid_colors(ipia_cloud *cloud, const bool *is_invalid);

#endif
