/* Edge vectors and normals of faces whose vertices have fixed-point coordinates. */
#ifndef IPIA_KERNELS_COMMON_CONTOUR_FACES_H
#define IPIA_KERNELS_COMMON_CONTOUR_FACES_H

#include "kernels/common/base/transpose.h"
#include "kernels/common/contour/octree.h"

KERNEL void compute_face_normal(const point *points, const triangle *face, float normal[3])
{
    float u[3], v[3];
    UNROLL for (int axis = 0; axis < 3; axis++)
    {
        const uint32_t origin = points[face->vertex[0]].position[axis];
        u[axis] = (float)(int32_t)(points[face->vertex[1]].position[axis] - origin) * 0x1p-16F;
        v[axis] = (float)(int32_t)(points[face->vertex[2]].position[axis] - origin) * 0x1p-16F;
    }
    cross(u, v, normal);
    normalize(normal);
}

/* VECTOR_LANES faces as a structure of arrays. Edge k runs from corner k to the next corner. */
typedef struct face_columns {
    uint32_t vertices[3][VECTOR_LANES];
    float edges[3][3][VECTOR_LANES];
} face_columns;

/* Loads VECTOR_LANES faces, starting at `first`. Lanes at or past `end` repeat face end - 1. */
KERNEL void gather_faces(const point *points, const triangle *faces, uint32_t first, uint32_t end,
                         face_columns *columns)
{
    point_columns corners[3];
    UNROLL for (uint32_t lane = 0; lane < VECTOR_LANES; lane++)
    {
        const triangle *face = &faces[first + lane < end ? first + lane : end - 1];
        UNROLL for (int k = 0; k < 3; k++) columns->vertices[k][lane] = face->vertex[k];
    }
    UNROLL for (int k = 0; k < 3; k++)
        gather_point_columns(points, columns->vertices[k], &corners[k]);
    UNROLL for (int k = 0; k < 9; k++)
    {
        VECTORIZE for (size_t lane = 0; lane < VECTOR_LANES; lane++)
            columns->edges[k / 3][k % 3][lane] =
            (float)(int32_t)(corners[(k / 3 + 1) % 3].position[k % 3][lane] -
                             corners[k / 3].position[k % 3][lane]) *
            0x1p-16F;
    }
}

KERNEL float dot_face_edges(const face_columns *f, int first_edge, int second_edge, size_t lane)
{
    return f->edges[first_edge][0][lane] * f->edges[second_edge][0][lane] +
           f->edges[first_edge][1][lane] * f->edges[second_edge][1][lane] +
           f->edges[first_edge][2][lane] * f->edges[second_edge][2][lane];
}

/* Returns one component of a face's unnormalized normal. */
KERNEL float get_normal_component(const face_columns *f, int axis, size_t lane)
{
    const int next = (axis + 1) % 3, last = (axis + 2) % 3;
    return f->edges[2][next][lane] * f->edges[0][last][lane] -
           f->edges[2][last][lane] * f->edges[0][next][lane];
}

#endif
