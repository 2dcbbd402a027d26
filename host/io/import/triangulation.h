/* The faces of a mesh file, and their triangulation. */
#ifndef IPIA_HOST_IO_IMPORT_TRIANGULATION_H
#define IPIA_HOST_IO_IMPORT_TRIANGULATION_H

#include "host/model/cloud.h"

/* Zero-initialize it. After an allocation fails, `failed` stays set. */
typedef struct face_list {
    uint32_t *corners;       /* rows of 3 */
    bool *continues_polygon; /* per triangle: it belongs to the same polygon as the previous one */
    size_t count, capacity;
    uint32_t first_vertex, last_vertex; /* vertex indices of the current polygon */
    bool failed;
    bool is_triangle_soup; /* the format has only faces, so its vertices are never used as the
                              points */
    bool is_partial;       /* the list holds one batch of a large file */
} face_list;

/* Adds corner k of a polygon, which is stored as a triangle fan until triangulate_polygons. */
void add_polygon_corner(face_list *faces, size_t k, double vertex);

/* Retriangulates each polygon whose fan extends outside it. */
ipia_status triangulate_polygons(face_list *faces, const ipia_cloud *vertices);

void free_face_list(const face_list *faces);

#endif
