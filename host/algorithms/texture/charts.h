/* A texture atlas: the mesh is split into charts by planar projection, and each chart gets its own
 * rectangle of the texture. */
#ifndef IPIA_HOST_ALGORITHMS_TEXTURE_CHARTS_H
#define IPIA_HOST_ALGORITHMS_TEXTURE_CHARTS_H

#include "host/model/mesh.h"
#include "kernels/common/base/plane.h"

/* In pixels. Rectangles are aligned to this block size, and a chart has half a block of padding, so
 * the first three mip levels do not mix charts. */
enum { CHART_BLOCK = 8 };

/* Positions are in cells, relative to the mesh's first vertex. */
typedef struct chart {
    float axes[2][3];              /* the basis of its projection plane */
    float min[2], size[2];         /* the bounds of its projection */
    uint32_t corner[2], extent[2]; /* of its rectangle, in pixels */
    uint32_t first_face, end_face; /* its range in the atlas's `face_order` */
} chart;

typedef struct atlas {
    chart *charts;
    size_t chart_count;
    uint32_t *face_charts,
        *face_order;       /* each face's chart index, and the face indices grouped by chart */
    float (*positions)[3]; /* by vertex */
    float scale;           /* pixels per cell */
} atlas;

/* Sets everything in `mesh->texture` except the image. The caller must call free_atlas, even after
 * a failure. */
ipia_status create_atlas(ipia_mesh *mesh, size_t texture_size, atlas *layout);
void free_atlas(const atlas *layout);

static inline void project_to_chart_pixel(const atlas *layout, const chart *target,
                                          const float position[3], float pixel[2])
{
    for (int k = 0; k < 2; k++)
        pixel[k] = (float)target->corner[k] + CHART_BLOCK / 2.0F +
                   layout->scale * (dot(position, target->axes[k]) - target->min[k]);
}

#endif
