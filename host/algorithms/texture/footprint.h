/* Overlap detection for the projected faces of a growing chart. A chart that overlaps itself, as
 * around the edge of a thin wall, would map two surfaces to the same pixels. */
#ifndef IPIA_HOST_ALGORITHMS_TEXTURE_FOOTPRINT_H
#define IPIA_HOST_ALGORITHMS_TEXTURE_FOOTPRINT_H

#include <stddef.h>
#include <stdint.h>

constexpr size_t MAX_CHART_FACES = 1500; /* larger charts pack less densely */
constexpr size_t SLAB_COUNT = 64;        /* along each axis, repeated periodically */

/* The corners are counterclockwise, in units of about one edge length. */
typedef struct projected_face {
    float corners[3][2];
} projected_face;

/* Setting `face_count` to 0 empties it. */
typedef struct chart_footprint {
    size_t face_count;
    projected_face faces[MAX_CHART_FACES];
    /* By block of 64 faces, axis and slab: a bit for each face that touches the slab. */
    uint64_t slab_masks[MAX_CHART_FACES / 64 + 1][2][SLAB_COUNT];
} chart_footprint;

/* Adds the face, unless it overlaps an earlier one or the chart is full. */
bool try_add_face(chart_footprint *footprint, const projected_face *face);

#endif
