#include "host/model/crs_text.h"

#include "host/base/text.h"

#include <stdlib.h>

/* x and y are taken as degrees if both the height and the distance from the origin exceed these
 * multiples of the width, as they do for no real object. */
constexpr double DEGREES_HEIGHT_RATIO = 100.0;
constexpr double DEGREES_OFFSET_RATIO = 3.0;

static bool is_utf8(const char *bytes, size_t size)
{
    for (size_t offset = 0, length; offset < size; offset += length)
        if (!(length = (size_t)get_utf8_length(bytes + offset, size - offset)))
            return false;
    return true;
}

ipia_status cloud_set_crs(ipia_cloud *cloud, const char *crs_text, size_t size)
{
    size = crs_text ? strnlen(crs_text, size < MAX_CRS_BYTES ? size : MAX_CRS_BYTES) : 0;
    char *line = malloc(2 * size + 1);
    if (!line)
        return OUT_OF_MEMORY();
    size_t length = 0;
    const bool is_latin1 = !is_utf8(crs_text, size);
    for (size_t i = 0; i < size; i++) {
        const bool is_blank = (unsigned char)crs_text[i] <= ' ' || crs_text[i] == 0x7F;
        if (is_latin1 && crs_text[i] & 0x80) {
            line[length++] = (char)(0xC0 | (unsigned char)crs_text[i] >> 6);
            line[length++] = (char)(crs_text[i] & 0xBF);
        } else if (!is_blank || (length > 0 && line[length - 1] != ' '))
            line[length++] = (char)(is_blank ? ' ' : crs_text[i]);
    }
    length -= length > 0 && line[length - 1] == ' ';
    line[length] = 0;
    free(length ? cloud->crs : line);
    cloud->crs = length ? line : cloud->crs;
    return IPIA_OK;
}

bool is_in_degrees(const ipia_cloud *cloud)
{
    const double *min = cloud->min, *max = cloud->max;
    const double x = fmax(-min[0], max[0]), y = fmax(-min[1], max[1]);
    const double width = fmax(max[0] - min[0], max[1] - min[1]);
    if (cloud->dimensions != 3 || fmax(x, y) > 360 || fmin(x, y) > 90)
        return false; /* out of range for degrees, whatever the file declares */
    return cloud->is_angular || (max[2] - min[2] > DEGREES_HEIGHT_RATIO * width &&
                                 fmax(x, y) > DEGREES_OFFSET_RATIO * width &&
                                 fmin(max[0] - min[0], max[1] - min[1]) > 0);
}
